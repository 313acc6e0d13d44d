"""Check the battery against R, print a table, and exit with 1 if any data set disagrees."""

import argparse
import importlib.metadata
import json
import sys
from types import ModuleType
from typing import Any, get_args

import icfid
from icfid._core.types import Engine
from icfid._nonparametric.r.engines import Written, ask_r
from icfid._nonparametric.r.session import start_r
from interop.battery import BATTERY, RECORDED, fingerprint


def versions(robjects: ModuleType, engine: Engine) -> dict[str, str]:
    return {
        "R": robjects.r("as.character(getRversion())")[0],
        engine: robjects.r("function(name) packageDescription(name)$Version")(engine)[0],
        **{name: importlib.metadata.version(name) for name in ("rpy2", "numpy")},
    }


def record(robjects: ModuleType) -> None:
    answers: dict[str, Any] = {}
    for name, case in BATTERY.items():
        intervals, written = case.intervals(), Written(*case.study().as_written(0))
        mass, hi, loglik, converged = ask_r("interval", written, intervals.times, name)
        answers[name] = {
            "data": fingerprint(intervals),
            "loglik": loglik,
            "converged": converged,
            "hi": hi.tolist(),
            "mass": mass.tolist(),
        }
    lines = {"versions": versions(robjects, "interval"), **answers}
    body = ",\n".join(f"{json.dumps(name)}: {json.dumps(line)}" for name, line in lines.items())
    RECORDED.write_text(f"{{\n{body}\n}}\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=get_args(Engine), default="interval")
    parser.add_argument("--record", action="store_true", help=f"rewrite {RECORDED.name}")
    options = parser.parse_args()
    try:
        if options.record:
            record(start_r("interval"))
            return 0
        print(", ".join(map(" ".join, versions(start_r(options.engine), options.engine).items())))
    except ImportError as error:
        sys.exit(str(error))

    print("\n| Data | Log-likelihood | Ours minus R's | Largest gap in F | R converged | Agrees |")
    print("|---|---|---|---|---|---|")
    all_agree = True
    for name, case in BATTERY.items():
        try:
            frame = case.load()
        except FileNotFoundError:
            print(f"| {name} | left out: the data are not in ../shared/data | | | | |")
            continue
        result = icfid.check_against_r(frame, closed=case.closed, engine=options.engine)
        loglik, loglik_r, gap, converged, agrees = result.row(0)
        verdicts = " | ".join("yes" if verdict else "no" for verdict in (converged, agrees))
        print(f"| {name} | {loglik:.6f} | {loglik - loglik_r:.0e} | {gap:.0e} | {verdicts} |")
        all_agree &= agrees
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
