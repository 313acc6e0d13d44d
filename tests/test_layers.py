"""Imports run one way, and only the outer layers know about dataframes."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import icfid

PACKAGE = Path(icfid.__file__).parent
BASE = [
    "_types",
    "_caching",
    "_errors",
    "_machine",
    "_jit",
    "_checks",
    "_multiplicity",
    "_wording",
    "_intervals",
    "_folding",
    "_risk_sets",
]
MAY_IMPORT = {name: BASE[:place] for place, name in enumerate(BASE)} | {
    "_npmle": BASE,
    "_curves": BASE,
    "_model": BASE,
    "_causes": [*BASE, "_model"],
    "_frames": [*BASE, "narwhals", "polars"],
    "_columns": [*BASE, "_frames", "narwhals", "polars"],
    "_study": [*BASE, "_frames", "_columns", "narwhals", "polars"],
    "_design": [*BASE, "_frames", "_columns"],
    "_layouts": [*BASE, "_frames", "_columns", "_study", "narwhals", "polars"],
    "_r": [*BASE, "_npmle"],
    "_sampler": [*BASE, "_npmle", "_curves"],
    "_guard": [*BASE, "_curves"],
    "_inference": [*BASE, "_npmle", "_curves", "_guard", "_model"],
    "_plot": [*BASE, "_npmle", "_curves", "_model", "_inference"],
    "_regression": [
        *BASE,
        *("_curves", "_model", "_causes", "_guard", "_inference"),
        *("_frames", "_columns", "_study", "_design", "narwhals"),
    ],
    "_answers": [
        *BASE,
        *("_npmle", "_curves", "_model", "_sampler", "_inference", "_plot"),
        *("_frames", "_columns", "_study", "_regression"),
    ],
    "datasets": [*BASE, "_frames", "polars", "pandas"],
    "_accessor": [*BASE, "polars"],
}
MAY_IMPORT["_api"] = [*MAY_IMPORT, "narwhals", "polars", "pandas"]
WATCHED = {*MAY_IMPORT, "narwhals", "polars", "pandas"}


def forbidden_imports(layer, source):
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Imports are absolute."
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
    found = {module.removeprefix("icfid.").partition(".")[0] for module in modules}
    return (found & WATCHED) - {layer, *MAY_IMPORT[layer]}


def test_every_file_keeps_to_its_layer():
    faults = {}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer != "__init__" and (found := forbidden_imports(layer, path.read_text("utf-8"))):
            faults[path.name] = found
    assert faults == {}


def test_no_layer_may_import_a_later_one():
    order = list(MAY_IMPORT)
    for place, layer in enumerate(order):
        assert not set(MAY_IMPORT[layer]) & set(order[place:])


@pytest.mark.parametrize(
    ("layer", "line", "culprit"),
    [
        ("_curves", "from icfid._sampler.variates import Stream", "_sampler"),
        ("_frames", "from icfid import _sampler", "_sampler"),
        ("_inference", "import icfid._study.keys", "_study"),
        ("_plot", "def f():\n    import pandas", "pandas"),
    ],
)
def test_a_reversed_import_is_caught(layer, line, culprit):
    assert forbidden_imports(layer, line) == {culprit}


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")]
    names = Counter(k.name for tree in trees for k in tree.body if isinstance(k, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
