"""Find the columns that a formula reads, and give each a name that is safe in Python code."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from icfid._core.errors import import_extra, shortened
from icfid._data.columns.variables import Reading
from icfid._data.design import usage
from icfid._data.frames.table import Name

_HIDDEN = " keyword"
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
        return ast.unparse(self.visit(tree))

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self._quoted.get(node.id, node.id)
        if name in self._bound or (name in self._known and name not in self._columns):
            return node
        return ast.Name(self.alias(name))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """R's names have dots."""
        if (name := _dotted(node)) is not None and name in self._columns:
            return ast.Name(self.alias(name))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = _dotted(node.func)
        first = next(iter(node.args), None)
        if called == "Q" and isinstance(first, ast.Constant):
            return ast.Name(self.alias(str(first.value)))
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

    def with_values(self, codes: Collection[str], dtypes: Mapping[str, str]) -> "Parsed":
        """Let the factors that have these `codes` see the values of categories, in these dtypes."""
        types = formulaic(".parser.types")
        of_aliases = {self.aliases[name]: dtype for name, dtype in dtypes.items()}
        cast = {code: usage.with_values(code, of_aliases) for code in codes}

        def converted(factor: Any) -> Any:
            if factor.expr not in cast:
                return factor
            return types.Factor(cast[factor.expr], eval_method="python")

        return Parsed(
            [types.Term(list(map(converted, term.factors))) for term in self.terms],
            self.aliases,
            {cast.get(code, code): text for code, text in self.written.items()},
            {cast.get(code, code): names for code, names in self.reads.items()},
        )

    @property
    def readings(self) -> dict[Name, Reading]:
        """Say how the code takes each column, should it be text that holds numbers."""
        readings: dict[Name, Reading] = {}
        for name, alias in self.aliases.items():
            codes = [code for code, names in self.reads.items() if name in names]
            if any(usage.treats_as_text(code, alias) for code in codes):
                readings[name] = "text"
            elif not {alias, f"I({alias})"} & set(codes):
                readings[name] = "numbers"
        return readings

    def as_category(self, name: Name) -> list[str]:
        """Return the factors that give this very column to `C()`."""
        alias = self.aliases[str(name)]
        return [code for code in self.written if code.startswith((f"C({alias})", f"C({alias},"))]

    def as_written(self, text: str) -> str:
        for code in sorted(self.written, key=len, reverse=True):
            text = text.replace(code, self.written[code])
        for name, alias in self.aliases.items():
            text = text.replace(alias, name)
        return text
