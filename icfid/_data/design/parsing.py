"""Find the columns that a formula reads, and give each a name that is safe in Python code.

A column has two such names. As a term, or inside `C()`, its levels are in the order that
`reference=` gives. In any other code it is as the caller typed it.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from icfid._core.errors import import_extra, shortened
from icfid._data.columns.variables import Reading
from icfid._data.frames.table import Name

_HIDDEN = " keyword"
AS_TYPED = "_typed"  # before an alias
_SPLINE = "For a natural spline, write `cr(x, df=4, constraints='center')`; or use `bs(x, df=4)`."
_CATEGORY = "For categories, write `C(x)`."
_BANDS = "Make a column of the bands first, or write `C(np.digitize(x, [50, 70]))`."
_IN_PLACE_OF = {
    "strata": "Give those columns as `strata=`.",
    "cluster": "Give those columns as `cluster=`.",
    "frailty": "There are no random effects. For sets of subjects who are alike, give `cluster=`.",
    "offset": "There are no offsets. Enter the column as a covariate.",
    "tt": "For a covariate that changes, give a row for each stretch of time, with `entry=`.",
    "relevel": "Choose a reference level with `reference=`.",
    "sqrt": "Write `np.sqrt(x)`.",
    **dict.fromkeys(("ns", "rcs", "pspline", "s"), _SPLINE),
    **dict.fromkeys(("factor", "as.factor", "ordered", "pd.Categorical"), _CATEGORY),
    **dict.fromkeys(("cut", "pd.cut", "pd.qcut"), _BANDS),
}


def formulaic(part: str = "") -> Any:
    return import_extra("formulaic" + part, "`formula`")


def _hiding_keywords(formula: str) -> str:
    """formulaic would take the backticks off a name such as `class`, and then fail to parse it."""
    return re.sub(r"`(\w+)`", lambda m: f"`{m[1]}{_HIDDEN * keyword.iskeyword(m[1])}`", formula)


def columns_asked_of(code: str) -> int:
    """Return the `df` or the degree that a spline or a polynomial is given as a number; or 1."""
    call = ast.parse(code, mode="eval").body
    if not isinstance(call, ast.Call) or _dotted(call.func) not in ("bs", "cr", "cs", "cc", "poly"):
        return 1
    sizes = [*call.args[1:2], *(k.value for k in call.keywords if k.arg in ("df", "degree"))]
    values = [size.value for size in sizes if isinstance(size, ast.Constant)]
    return max([1, *(value for value in values if isinstance(value, int))])


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return None if (root := _dotted(node.value)) is None else f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _as_term(node: ast.expr) -> ast.expr:
    return ast.Name(node.id.removeprefix(AS_TYPED)) if isinstance(node, ast.Name) else node


class _Renamer(ast.NodeTransformer):
    """`aliases` gains each column that is read, in order. One that is lacking is named later."""

    def __init__(self, columns: Sequence[Name]) -> None:
        self._columns = columns
        self._known = {*formulaic(".transforms").TRANSFORMS, *dir(builtins)}
        self._quoted: dict[str, str] = {}
        self._bound: set[str] = set()
        self.aliases: dict[str, str] = {}
        self.read: set[str] = set()

    def alias(self, name: str) -> str:
        if keyword.iskeyword(bare := name.removesuffix(_HIDDEN)):
            name = bare
        self.read.add(name)
        return self.aliases.setdefault(name, f"_column_{len(self.aliases)}_")

    def in_code(self, code: str) -> str:
        sanitize = formulaic(".utils.code").sanitize_variable_names
        tree = ast.parse(sanitize(code, {}, self._quoted, template="_quoted_{}"), mode="eval")
        nodes = list(ast.walk(tree))
        self._bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self._bound |= {n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store}
        return ast.unparse(_as_term(self.visit(tree).body))

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self._quoted.get(node.id, node.id)
        if name in self._bound or (name in self._known and name not in self._columns):
            return node
        return ast.Name(AS_TYPED + self.alias(name))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """R's names have dots."""
        if (name := _dotted(node)) is not None and name in self._columns:
            return ast.Name(AS_TYPED + self.alias(name))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = _dotted(node.func)
        first = next(iter(node.args), None)
        if called == "Q" and isinstance(first, ast.Constant):
            return ast.Name(AS_TYPED + self.alias(str(first.value)))
        root = (called or "").partition(".")[0]
        is_method = called is None or (
            root != called and (root in self._quoted or called.rpartition(".")[0] in self._columns)
        )
        if is_method or (root != called and root in self._columns):
            node.func = self.visit(node.func)
        elif root not in self._known:
            remedy = _IN_PLACE_OF.get(called or "", "NumPy's functions are there, as in `np.log`.")
            raise ValueError(f"A formula has no `{called}()`. {remedy}")
        node.args = list(map(self.visit, node.args))
        node.keywords = list(map(self.visit, node.keywords))
        if called == "C" and node.args:
            node.args[0] = _as_term(node.args[0])
        return node


@dataclass(frozen=True)
class Parsed:
    """`terms` are formulaic's, in its order, and speak of each column by its alias."""

    terms: list[Any]
    aliases: dict[str, str]
    written: dict[str, str]  # each factor's code, as the caller wrote it
    reads: dict[str, set[str]]  # and the columns that it reads

    @classmethod
    def of(cls, formula: str, columns: Sequence[Name]) -> "Parsed":
        if not isinstance(formula, str):
            raise ValueError('`formula` is text for the covariates alone, such as "arm * age".')
        types = formulaic(".parser.types")
        renamer = _Renamer(columns)
        try:
            # The baseline stands for an intercept, so categories always need a reference.
            whole = formulaic().Formula(
                f"{_hiding_keywords(formula).strip().removeprefix('~')} + 1"
            )
        except (formulaic(".errors").FormulaicError, SyntaxError) as error:
            reason = str(error).partition("\n")[0]
            raise ValueError(
                f"The formula {shortened(formula)!r} cannot be read: {reason}"
            ) from None
        if not isinstance(whole, Sequence):
            raise ValueError('`formula` is text for the covariates alone, such as "arm * age".')
        written = {}
        reads = {}

        def renamed(factor: Any) -> Any:
            method = factor.eval_method.value
            renamer.read = set()
            if method == "literal":
                return factor
            code = (renamer.alias if method == "lookup" else renamer.in_code)(factor.expr)
            as_given = re.sub(rf"\b({'|'.join(keyword.kwlist)}){_HIDDEN}\b", r"\1", factor.expr)
            written[code] = as_given
            reads[code] = renamer.read
            return types.Factor(code, eval_method=method)

        terms = [types.Term([renamed(factor) for factor in term.factors]) for term in whole]
        return cls(terms, renamer.aliases, written, reads)

    @property
    def readings(self) -> dict[Name, Reading]:
        """Say of each column whether it is a term by itself, or is only read by code."""
        return {
            name: "term" if alias in self.reads else "code" for name, alias in self.aliases.items()
        }

    def as_category(self, name: Name) -> list[str]:
        """Return the factors that give this very column to `C()`."""
        alias = self.aliases[str(name)]
        return [code for code in self.written if code.startswith((f"C({alias})", f"C({alias},"))]

    def as_written(self, text: str) -> str:
        for code in sorted(self.written, key=len, reverse=True):
            text = text.replace(code, self.written[code])
        for name, alias in self.aliases.items():
            text = text.replace(AS_TYPED + alias, name).replace(alias, name)
        return text
