"""MkDocs hooks: the home page from the README, and a page for each public call from its docstring.

Docstrings are completed when icfid is imported, so they are read from the running package.
"""

import inspect
import operator
import re
import textwrap
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import icfid

ROOT = Path(__file__).resolve().parents[2]
CALLS = {
    "Functions": [name for name in icfid.__all__ if name.islower() and name != "datasets"]
    + ["datasets.cosmesis"],
    **{
        f"Methods of {kind.__name__}": [
            f"{kind.__name__}.{name}" for name in dir(kind) if not name.startswith("_")
        ]
        for kind in (icfid.Fit, icfid.Cox, icfid.FineGray, icfid.IllnessDeath, icfid.Parametric)
    },
}


def _signature(name: str, function: Any) -> str:
    parameters = [
        one.replace(annotation=one.empty)
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]
    return textwrap.fill(f"{name}{inspect.Signature(parameters)}", 74, subsequent_indent="    ")


def _definitions(section: str) -> str:
    """Numpydoc's list of names, each with an indented description."""
    entries = re.findall(r"^(\S.*)\n?((?:(?: .*)?\n?)*)", section, re.MULTILINE)
    parts = []
    for name, text in entries:
        text = textwrap.dedent(text).strip()
        text = f"One of these:\n\n```text\n{text}\n```" if text.startswith("===") else text
        parts.append(
            f"`{name}`" + (f"\n:   {textwrap.indent(text, '    ').lstrip()}" if text else "")
        )
    return "\n\n".join(parts)


def page_of(name: str) -> str:
    function = operator.attrgetter(name)(icfid)
    summary, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    blocks = [f"# `{name}`", f"```python\n{_signature(name, function)}\n```", summary]
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        if title == "Examples":
            text = f"```pycon\n{text.strip()}\n```"
        elif title not in ("Notes", "References"):
            text = _definitions(text)
        blocks += [f"## {title}", text]
    return "\n\n".join(blocks)


def on_config(config: Any) -> None:
    config.nav[-1]["Reference"] += [
        {title: [{name: f"calls/{name}.md"} for name in names]} for title, names in CALLS.items()
    ]


def on_files(files: Files, config: Any) -> Files:
    def add(path: str, content: str) -> None:
        files.append(File.generated(config, path, content=content))

    readme = (ROOT / "README.md").read_text("utf-8")
    add("index.md", readme.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)"))
    add("LICENSE.txt", (ROOT / "LICENSE").read_text("utf-8"))
    add("tables.css", Path(__file__).with_name("tables.css").read_text("utf-8"))
    for names in CALLS.values():
        for name in names:
            add(f"calls/{name}.md", page_of(name))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The tests' mark on an example that needs R is no language."""
    return markdown.replace("```python needs-r", "```python")
