"""Imports run one way, and only the outer layers know about dataframes."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import icfid

PACKAGE = Path(icfid.__file__).parent
PACKAGES = ("_core", "_data", "_estimands", "_nonparametric", "_likelihood", "_results", "_api")
LIBRARIES = {"narwhals", "polars", "pandas"}
MAY_IMPORT = {name: set(PACKAGES[: place + 1]) for place, name in enumerate(PACKAGES)}
MAY_IMPORT["_data"] |= LIBRARIES
MAY_IMPORT["_api"] |= {*LIBRARIES, "datasets"}
MAY_IMPORT["datasets"] = MAY_IMPORT["_data"]
# These are an engine's only modules that the packages after `_likelihood` may use.
DOORS = ("piecewise.regression", "piecewise.alone", "piecewise.subgroups", "parametric.model")
DOORS += ("parametric.candidates", "parametric.sample", "parametric.quantities.of_family_alone")
DOORS += ("piecewise.illness.regression", "piecewise.varying.regression")


def imports_of(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Imports are absolute."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def forbidden_imports(layer, source):
    faults = set()
    for module in imports_of(source):
        package, _, rest = module.removeprefix("icfid.").partition(".")
        if package in {*MAY_IMPORT, *LIBRARIES} - MAY_IMPORT[layer]:
            faults.add(package)
        is_engine = package == "_likelihood" != layer and rest.startswith(
            ("piecewise", "parametric")
        )
        if is_engine and not rest.startswith(DOORS):
            faults.add(rest.rpartition(".")[0])
    return faults


def test_every_file_keeps_to_its_layer():
    faults = {}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer != "__init__" and (found := forbidden_imports(layer, path.read_text("utf-8"))):
            faults[path.name] = found
    assert faults == {}


def test_the_top_of_the_package_is_the_seven_and_each_says_what_it_may_import():
    names = {path.name for path in PACKAGE.glob("_[a-z]*")}
    assert names == set(PACKAGES)
    assert all("import" in (PACKAGE / name / "__init__.py").read_text("utf-8") for name in names)


@pytest.mark.parametrize(
    ("layer", "line", "culprit"),
    [
        ("_estimands", "from icfid._nonparametric.sampler import variates", "_nonparametric"),
        ("_data", "from icfid import _likelihood", "_likelihood"),
        ("_core", "import icfid._data.study.keys", "_data"),
        ("_results", "def f():\n    import pandas", "pandas"),
        ("_results", "from icfid._likelihood.piecewise.model import Model", "piecewise.model"),
    ],
)
def test_a_reversed_import_is_caught(layer, line, culprit):
    assert forbidden_imports(layer, line) == {culprit}


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")]
    names = Counter(k.name for tree in trees for k in tree.body if isinstance(k, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_modules_import_each_other_even_for_types():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in PACKAGE.rglob("*.py")
    }
    graph = {
        name: {k for one in imports_of(source) for k in (one, one.rpartition(".")[0])}
        & set(modules)
        for name, source in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(modules)
    assert [name for name, source in modules.items() if "NotImplementedError" in source] == []
