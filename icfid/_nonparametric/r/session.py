"""Start R through rpy2, or say exactly what is missing and how to install it."""

import importlib
import importlib.metadata
import os
import re
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

from icfid._core.types import Engine

_INSTALL_R = "`sudo apt-get install r-base` on Debian or Ubuntu, or `brew install r` on macOS"
_INSTALL_PACKAGE: dict[Engine, str] = {
    # interval depends on Icens, which is on Bioconductor.
    "interval": """in R: install.packages("BiocManager"); BiocManager::install("interval")""",
    "npsurv": """`sudo apt-get install r-cran-npsurv`, or in R: install.packages("npsurv")""",
    "survival": """`sudo apt-get install r-cran-survival`, or in R: install.packages("survival")""",
    "MLEcens": """in R: install.packages("MLEcens")""",
}
_LEAST_R_FOR_NEW_RPY2 = (4, 5)
_NEW_RPY2 = [3, 6, 7]
# R has one interpreter, which only one thread may use at a time.
R_LOCK = threading.RLock()


def r_version() -> tuple[int, int] | None:
    """Return the version of the R that rpy2 would load, or None if there is none."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None:
        return None
    shown = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    version = re.search(r"(\d+)\.(\d+)\.\d+", shown.stdout + shown.stderr)
    return None if version is None else (int(version[1]), int(version[2]))


def rpy2_requirement(r: tuple[int, int]) -> str:
    return "rpy2>=3.6" if r >= _LEAST_R_FOR_NEW_RPY2 else "rpy2==3.5.17"


@contextmanager
def _keeping_library_path() -> Iterator[None]:
    """rpy2 exports R's library path, which can make a child Python load the wrong libpython."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        if before is not None:
            os.environ["LD_LIBRARY_PATH"] = before


@cache
def load_rpy2() -> ModuleType:
    """Start R, and return `rpy2.robjects`."""
    r = r_version()
    try:
        installed = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        installed = None
    # On Windows rpy2 finds R in the registry, so R need not be on the path.
    if r is None and (installed is None or os.name != "nt"):
        raise ImportError(f"check_against_r needs R, and none was found. Run {_INSTALL_R}.")
    install = "" if r is None else f"Run `pip install '{rpy2_requirement(r)}'`."
    if installed is None:
        raise ImportError(f"check_against_r needs rpy2. {install}")
    try:
        with _keeping_library_path():
            return importlib.import_module("rpy2.robjects")
    except Exception as error:
        cause = "."
        is_new = [int(part) for part in re.findall(r"\d+", installed)[:3]] >= _NEW_RPY2
        if r is not None and r < _LEAST_R_FOR_NEW_RPY2 and is_new:
            cause = f": from 3.6.7 on it calls functions of R 4.5, and this is R {r[0]}.{r[1]}."
        raise ImportError(f"rpy2 {installed} could not load R{cause} {install}") from error


def start_r(engine: Engine) -> ModuleType:
    """Return `rpy2.robjects`, once the engine's package is known to load."""
    with R_LOCK:
        robjects = load_rpy2()
        with robjects.default_converter.context():
            is_installed = robjects.baseenv["requireNamespace"](engine, quietly=True)[0]
    if not is_installed:
        raise ImportError(
            f"check_against_r(engine={engine!r}) needs the R package {engine}. "
            f"Run {_INSTALL_PACKAGE[engine]}"
        )
    return robjects
