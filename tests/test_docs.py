"""Run each page's Python examples in order, and check the output that it shows."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
import pytest

import icfid
from tests.nonparametric.r.test_bridge import need

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python([^\n]*)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
DISPLAY = {
    "float_precision": 2,
    "tbl_cols": -1,
    "tbl_width_chars": 130,
    "fmt_str_lengths": 60,
    "tbl_hide_dataframe_shape": True,
    "tbl_hide_column_data_types": True,
}


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for flag, code, shown in EXAMPLE.findall(text_of(page)):
        if "needs-r" in flag:
            need("npsurv")
        with pl.Config(**DISPLAY):
            exec(code, names)
        plt.close("all")
        assert capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_citation_names_this_version():
    assert f"version: {icfid.__version__}" in text_of(ROOT / "CITATION.cff").splitlines()
