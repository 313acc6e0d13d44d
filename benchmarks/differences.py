"""List how a broad set of public calls differs between an earlier commit and this checkout.

It compares errors, warnings, columns, dtypes, indexes and numbers. Each difference must be a
corrected result that `docs/upgrading.md` explains, or a call that was refused and now runs.
"""

import argparse
import pickle
import re
import subprocess
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl

import icfid
from benchmarks.common import public_calls
from benchmarks.common.unused_columns import KINDS, NAMES, with_unused
from benchmarks.harness import ROOT, print_table, release

_SHOWN = 70  # characters of a message


class Case(NamedTuple):
    code: str
    frame: str
    library: str
    unused: tuple[str, ...] = ()  # the name and the kind of a column that is added


def cases() -> Iterator[Case]:
    for (frame, code), library in product(public_calls.ENTRY_POINTS, public_calls.LIBRARIES):
        yield Case(code, frame, library)
        for unused in zip(cycle(NAMES[:5]), KINDS, strict=False):
            yield Case(code, frame, library, unused)
    for (frame, code), library in product(public_calls.READINGS, ("polars", "pandas")):
        yield Case(code, frame, library)
    for frame, code in public_calls.ANSWERS:
        yield Case(code, frame, "polars")


def result_of(case: Case) -> Any:
    """Return None if the case's library has no such unused column."""
    frame = public_calls.frame_of(case.frame, case.library)
    if case.unused and (frame := with_unused(frame, *case.unused)) is None:
        return None
    table = eval(case.code, {"icfid": icfid, "pl": pl, "df": frame})
    if case.unused and isinstance(table, pd.DataFrame):
        return table.drop(columns=case.unused[0], errors="ignore")
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.drop(case.unused[:1], strict=False).lazy().collect()
    return table


def outcome_of(case: Case) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = result_of(case)
        except (Exception, pl.exceptions.PanicException) as error:
            return {"error": f"{type(error).__name__}: {error}"}
    if table is None:
        return {}
    outcome: dict[str, Any] = {"warnings": sorted({str(one.message) for one in caught})}
    outcome["dtypes"] = dict(zip(table.columns, map(str, table.dtypes), strict=True))
    outcome["index"] = list(getattr(table, "index", ()))
    outcome["values"] = {name: table[name].to_numpy() for name in table.columns}
    return outcome


def _of_values(before: Any, now: Any, tolerance: float) -> str | None:
    if before.shape != now.shape:
        return f"{before.size} rows, now {now.size}"
    if before.dtype.kind != "f" or now.dtype.kind != "f":
        pairs = [(old, new) for old, new in zip(before, now, strict=True) if str(old) != str(new)]
        return "{}, now {}".format(*pairs[0]) if pairs else None
    is_close = np.isclose(before, now, tolerance, tolerance / 100, equal_nan=True)
    if is_close.all():
        return None
    with np.errstate(invalid="ignore"):
        worst = np.where(is_close, 0.0, np.abs(now - before)).argmax()
    return f"{before[worst]:.5g}, now {now[worst]:.5g}"


def difference(before: dict[str, Any], now: dict[str, Any], tolerance: float) -> tuple[str, str]:
    """Return the gravest kind of difference, with an example. Both are empty if there is none."""
    old_error, new_error = before.get("error", ""), now.get("error", "")
    if old_error or new_error:
        if old_error.partition(":")[0] == new_error.partition(":")[0]:
            return "", ""
        kind = "now runs" if not new_error else "other error" if old_error else "NOW FAILS"
        return kind, (new_error or old_error).partition("\n")[0][:_SHOWN]
    if not before:
        return "", ""
    if list(before["dtypes"].items()) != list(now["dtypes"].items()):
        changed = sorted(before["dtypes"].items() ^ now["dtypes"].items())
        return "columns", str(changed or "another order")
    changes = {
        name: _of_values(before["values"][name], values, tolerance)
        for name, values in now["values"].items()
    }
    if changed := [name for name, change in changes.items() if change]:
        return "values", f"{changed[0]}: {changes[changed[0]]}"
    if before["index"] != now["index"]:
        return "index", f"starts {before['index'][:3]}, now {now['index'][:3]}"
    for kind, ours, theirs in (("new warning", now, before), ("lost warning", before, now)):
        # A message is known by its first words, whatever figures follow.
        known = {re.sub(r"\d", "", text)[:20] for text in theirs["warnings"]}
        for text in ours["warnings"]:
            if re.sub(r"\d", "", text)[:20] not in known:
                return kind, text[:_SHOWN]
    return "", ""


def outcomes_in(tree: Path) -> list[dict[str, Any]]:
    code = (
        "import pickle, sys; from benchmarks.differences import cases, outcome_of\n"
        "pickle.dump(list(map(outcome_of, cases())), sys.stdout.buffer)"
    )
    return pickle.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tree))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--tolerance", type=float, default=1e-6, help="a share of each number")
    given = parser.parse_args()
    ours = outcomes_in(ROOT)
    for commit in given.commits:
        with release(commit) as folder:
            theirs = outcomes_in(folder)
        listed = defaultdict(list)
        for case, before, now in zip(cases(), theirs, ours, strict=True):
            kind, example = difference(before, now, given.tolerance)
            if kind:
                listed[kind, case.code].append(example)
        rows = [(*key, len(examples), examples[0]) for key, examples in sorted(listed.items())]
        print_table([f"Beside {commit}", "Call", "Cases", "Example"], rows)
        print(f"\n{sum(row[2] for row in rows)} of {sum(map(bool, ours))} cases differ.")


if __name__ == "__main__":
    main()
