"""Decide how each column appears in a formula's code.

A category appears as one. Only a factor that cannot be evaluated so, such as `I(smoker * age)`, is
given the values instead. Text that holds numbers stays text wherever the code treats it as text.
"""

import ast
from collections.abc import Iterator, Mapping

from icfid._data.columns.values import parse_number

_TAKE_A_CONDITION = {"where", "mask", "select", "extract", "compress"}
_OF_TEXT = {"str", "cat"}


def _uses(tree: ast.AST, alias: str) -> Iterator[list[ast.AST]]:
    """Yield each use of a column, followed by the nodes that enclose it."""
    paths: list[list[ast.AST]] = [[tree]]
    while paths:
        path = paths.pop()
        if isinstance(path[0], ast.Name) and path[0].id == alias:
            yield path
        paths += [[child, *path] for child in ast.iter_child_nodes(path[0])]


def _called(call: ast.AST) -> str | None:
    if not isinstance(call, ast.Call):
        return None
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


def _is_a_condition(path: list[ast.AST]) -> bool:
    """Return whether a boolean is used as true or false, and not as 1 or 0."""
    node, parent, *rest = path
    if isinstance(parent, ast.List | ast.Tuple):
        return _is_a_condition([parent, *rest])
    if isinstance(parent, ast.Call):
        return _called(parent) in _TAKE_A_CONDITION and parent.args[:1] == [node]
    if isinstance(parent, ast.UnaryOp | ast.BinOp):
        return isinstance(parent.op, ast.Invert | ast.BitAnd | ast.BitOr | ast.BitXor)
    if isinstance(parent, ast.Subscript):
        return parent.slice is node
    return isinstance(parent, ast.Attribute) and parent.attr in ("map", "replace", "astype")


def with_values(code: str, dtypes: Mapping[str, str]) -> str:
    """Return the code with these columns cast. A boolean is a number where it is no condition."""
    tree = ast.parse(code, mode="eval")
    for alias, dtype in dtypes.items():
        for path in [path for path in _uses(tree, alias) if not _is_used_as_text(path)]:
            is_counted = dtype == "bool" and not _is_a_condition(path)
            name = path[0]
            assert isinstance(name, ast.Name)
            name.id = f"{alias}.astype({'int64' if is_counted else dtype!r})"
    return ast.unparse(tree)


def _constants_in(node: ast.AST) -> list[object]:
    return [child.value for child in ast.walk(node) if isinstance(child, ast.Constant)]


def _is_used_as_text(path: list[ast.AST]) -> bool:
    node, parent, *rest = path
    if isinstance(parent, ast.Attribute):
        if parent.attr in _OF_TEXT:
            return True
        if parent.attr == "astype":
            return ast.unparse(rest[0]).endswith(("(str)", "('str')", "('category')"))
        parent = rest[0]
    constants = _constants_in(parent) if isinstance(parent, ast.Call | ast.Compare) else []
    if isinstance(parent, ast.Call) and _called(parent) == "C" and parent.args[:1] == [node]:
        return not any(type(value) in (int, float) for value in constants)
    return any(isinstance(value, str) and parse_number(value) is not None for value in constants)


def treats_as_text(code: str, alias: str) -> bool:
    """Return whether the code makes categories of a column, or sets it beside quoted numbers."""
    return any(map(_is_used_as_text, _uses(ast.parse(code, mode="eval"), alias)))
