"""The design matrix of a formula: the columns that formulaic makes, less its intercept."""

import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.errors import DataError, counted, import_extra, listed
from icfid._core.machine import require_memory
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.labels import shown, spell
from icfid._data.columns.values import parse_number
from icfid._data.columns.variables import MOST_LEVELS, Variable
from icfid._data.design.parsing import AS_TYPED, Parsed, columns_asked_of, formulaic
from icfid._data.design.plain import against, refuse_too_many
from icfid._data.frames.table import Name

# A transform learns from each subject, not each row. Past so many, the counts are scaled down.
_MOST_SUBJECTS_LAID_OUT = 5_000_000
_BEYOND = (
    "\nLeave out the rows beyond that; or fit `cr(x, df=4, constraints='center')`, a natural "
    "spline that goes on in a straight line."
)


def _categories(data: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call formulaic's `C`, with the limit that any other category has."""
    if (levels := len(import_extra("pandas", "`formula`").Series(data).unique())) > MOST_LEVELS:
        raise DataError(
            f"`C()` is given {levels:,} levels, and the most is {MOST_LEVELS}. Is it an id? To "
            "allow for subjects who are alike, give it as `cluster=`."
        )
    return formulaic(".transforms").C(data, *arguments, **keywords)


def _as_typed(variable: Variable, rows: IntArray) -> Any:
    pandas = import_extra("pandas", "`formula`")
    values = variable.values[rows]
    if variable.levels is not None:
        values = pandas.Series(variable.levels).to_numpy()[values]
    if variable.categories is not None:
        return pandas.Categorical(values, *variable.categories)
    # A question may set a column of whole numbers to a fraction.
    return values.astype(np.int64) if variable.is_whole and not (values % 1).any() else values


def _is_plain_boolean(variable: Variable) -> bool:
    """formulaic takes it as 0 and 1. With True as its reference, it must be a category."""
    levels = variable.levels or [None]
    return variable.categories is None and levels[0] is False


def _as_term(variable: Variable, rows: IntArray) -> Any:
    if variable.levels is None or _is_plain_boolean(variable):
        return _as_typed(variable, rows)
    pandas = import_extra("pandas", "`formula`")
    return pandas.Categorical.from_codes(variable.values[rows], variable.levels)


def _matrix_of(spec: Any, frame: Any) -> Any:
    """formulaic would code a null category as all zeros, and so join it to the reference."""
    evaluated = partial(spec.get_model_matrix, frame, context={"C": _categories})
    try:
        return evaluated(na_action="raise")
    except ValueError as error:
        if "contains null values" not in str(error):
            raise
        matrix = evaluated(na_action="ignore")
        if not np.isfinite(np.asarray(matrix, float)).all():  # which is refused with its count
            return matrix
        rows = counted(len(frame) - len(evaluated(na_action="drop")), "row", "rows")
        raise DataError(
            f"The formula's {str(error).split('`')[1]} has no value in {rows}. Give it one for "
            "every level."
        ) from None


class Formula:
    def __init__(self, parsed: Parsed, variables: Sequence[Variable], subjects: FloatArray) -> None:
        self._parsed = parsed
        self._variables = variables
        self._check_width(subjects.size)
        self._repeats: IntArray | None = None
        self._learn(None)
        if subjects.max() > 1 and (self._spec.transform_state or self._entangled):
            shrink = max(1.0, subjects.sum() / max(_MOST_SUBJECTS_LAID_OUT, 3 * subjects.size))
            self._repeats = np.maximum(np.rint(subjects / shrink), 1).astype(np.int64)
            self._check_width(int(self._repeats.sum()))
            self._learn(self._repeats)

    def _check_width(self, rows: int) -> None:
        """Check the width before any work, from the levels that each term's categories have."""
        levels = {}
        for variable in self._variables:
            levels[self._parsed.aliases[str(variable.name)]] = len(variable.levels or "x")
            for code in self._parsed.as_category(variable.name):
                levels[code] = min(MOST_LEVELS, np.unique(variable.values).size)
        width = sum(
            math.prod(
                max(columns_asked_of(factor.expr), levels.get(factor.expr, 1) - 1)
                for factor in term.factors
            )
            for term in self._parsed.terms
        )
        refuse_too_many(width - 1)  # the intercept is not kept
        require_memory(32.0 * rows * (width + 4), "The formula", "Fit fewer rows or terms.")

    def _frame(self, variables: Sequence[Variable], rows: IntArray) -> Any:
        code = " ".join(self._parsed.reads)
        columns = {}
        for variable in variables:
            alias = self._parsed.aliases[str(variable.name)]
            columns[alias] = _as_term(variable, rows)
            if AS_TYPED + alias in code:
                columns[AS_TYPED + alias] = _as_typed(variable, rows)
        return import_extra("pandas", "`formula`").DataFrame(columns, index=range(rows.size))

    def _casts(self) -> str:
        """Say how to make numbers of the columns that code reads as something else."""
        code = " ".join(self._parsed.reads)
        return "".join(
            f"\n{v.name!r} is {'text' if v.categories is None else 'a category'}. To compute with "
            f"it, write `Q({str(v.name)!r}).astype(float)`."
            for v in self._variables
            if AS_TYPED + self._parsed.aliases[str(v.name)] in code
            and (v.categories is not None or isinstance((v.levels or [0])[0], str))
            and all(
                parse_number(level) is not None or level in (False, True)
                for level in v.levels or ()
            )
        )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        mismatch = formulaic(".errors").DataMismatchWarning
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", mismatch)
                yield
        except MemoryError:
            raise
        except mismatch as error:
            level = str(error).partition("{")[2].partition("}")[0]
            raise ValueError(f"The formula's categories have no level {level}.") from None
        except Exception as error:  # the formula is the caller's own code
            for fault in (error, error.__cause__):
                if isinstance(fault, DataError):
                    raise DataError(self._parsed.as_written(str(fault))) from None
            terms = " + ".join(self._parsed.as_written(str(t)) for t in self._parsed.terms[1:])
            reason = self._parsed.as_written(str(error))
            raise ValueError(
                f"The formula {terms!r} cannot be evaluated. {reason}{self._casts()}"
            ) from error

    def _rows(self, size: int, repeats: IntArray | None) -> tuple[IntArray, IntArray | slice]:
        """Return the rows to transform, and where each of the data's own lies among them."""
        if repeats is None:
            return np.arange(size), slice(None)
        return np.arange(size).repeat(repeats), np.cumsum(repeats) - 1

    def _learn(self, repeats: IntArray | None) -> None:
        size = self._variables[0].values.size if self._variables else 1
        rows, originals = self._rows(size, repeats)
        with self._explaining():
            whole = formulaic().Formula(self._parsed.terms, _ordering="none")
            matrix = _matrix_of(whole, self._frame(self._variables, rows))
        refuse_too_many(matrix.shape[1] - 1)
        self._spec = matrix.model_spec
        self._fitted = np.asarray(matrix, float)[originals, 1:]
        self.names = [self._parsed.as_written(self._with_true(k)) for k in matrix.columns[1:]]
        self._columns = {
            term: [k - 1 for k in at]
            for term, at in self._spec.term_indices.items()
            if at and at[0]
        }
        self.terms = {
            ":".join(self._parsed.as_written(factor.expr) for factor in term.factors): at
            for term, at in self._columns.items()
        }

    @cached_property
    def _booleans(self) -> set[str]:
        return {self._parsed.aliases[str(v.name)] for v in self._variables if _is_plain_boolean(v)}

    def _with_true(self, column: str) -> str:
        """Name a bare boolean by its level, as any other category is named."""
        return ":".join(k + "[T.True]" * (k in self._booleans) for k in column.split(":"))

    def _factor_in_words(self, code: str, level: str | None) -> str:
        name = self._parsed.written.get(code, code)
        if name[:2] in ("I(", "C(") and name[-1] == ")":
            is_plain = name[0] == "C" and len(self._parsed.reads[code]) == 1 and code[2] == "_"
            name = next(iter(self._parsed.reads[code])) if is_plain else name[2:-1]
        name = name.replace("`", "")
        if level is None:
            return name
        if code in self._booleans:
            return against(name, True, False)
        levels = self._spec.encoder_state.get(code, (None, {}))[1].get("categories", ())
        matches = [one for one in levels if level.removeprefix("T.") == str(one)]
        names = self._spec.column_names
        bases = [one for one in levels if not any(f"{code}[T.{one}]" in name for name in names)]
        if level.startswith("T.") and len(bases) == len(matches) == 1:
            return against(name, matches[0], bases[0])
        return f"{name}: {shown(matches[0])}" if matches else f"{name} [{level}]"

    @property
    def in_words(self) -> list[str]:
        """formulaic names a column by its factors, each with any level in brackets."""
        words = list(self.names)
        for term, at in self._columns.items():
            for k in at:
                rest = self._with_true(self._spec.column_names[k + 1])
                parts = list[str]()
                for code in reversed([factor.expr for factor in term.factors]):
                    if code in rest:
                        rest, _, level = rest.rpartition(code)
                        parts.insert(
                            0, self._factor_in_words(code, level.rstrip(":")[1:-1] or None)
                        )
                words[k] = " \N{MULTIPLICATION SIGN} ".join(parts) or words[k]
        return words

    @property
    def categories(self) -> dict[str, Variable]:
        categories = {}
        for name, term in zip(self.terms, self._columns, strict=True):
            code, *others = (factor.expr for factor in term.factors)
            for variable in () if others else self._variables:
                alias = self._parsed.aliases[str(variable.name)]
                is_wrapped = code in self._parsed.as_category(variable.name)
                if is_wrapped or (code == alias and variable.levels is not None):
                    categories[name] = variable
        return categories

    @cached_property
    def _factors(self) -> dict[str, list[str]]:
        pairs = zip(self.terms, self._columns, strict=True)
        return {name: [factor.expr for factor in term.factors] for name, term in pairs}

    @cached_property
    def reads(self) -> dict[str, list[Variable]]:
        reads = self._parsed.reads
        return {
            name: [
                v for v in self._variables if any(str(v.name) in reads.get(k, ()) for k in codes)
            ]
            for name, codes in self._factors.items()
        }

    @property
    def modifiers(self) -> dict[str, dict[str, list[str]]]:
        return {
            name: {
                higher: [self._factor_in_words(code, None) for code in more if code not in codes]
                for higher, more in self._factors.items()
                if set(more) > set(codes)
            }
            for name, codes in self._factors.items()
        }

    def _transformed(self, variables: Sequence[Variable], rows: IntArray) -> FloatArray:
        with self._explaining():
            return np.asarray(_matrix_of(self._spec, self._frame(variables, rows)), float)[:, 1:]

    @cached_property
    def _entangled(self) -> dict[str, set[str]]:
        """Return the factors that make a row's value depend on other rows, with their columns.

        Each row at which a term or a column is least or greatest is transformed by itself.
        """
        codes = {term: [factor.expr for factor in term.factors] for term in self._columns}
        coded = {
            t: at for t, at in self._columns.items() if not all(map(str.isidentifier, codes[t]))
        }
        probes = [self._fitted[:, at] @ np.arange(1, len(at) + 1) for at in coded.values()]
        probes += [v.values for v in self._variables if coded]
        faulty = set()
        for row in {int(pick(probe)) for probe in probes for pick in (np.argmin, np.argmax)}:
            try:
                alone = self._transformed(self._variables, np.array([row]))[0]
            except ValueError:
                alone = np.full(len(self.names), np.nan)
            differs = ~np.isclose(
                alone, self._fitted[row], rtol=ROUNDING_OF_SUMS, atol=self._rounding
            )
            faulty |= {term for term, at in coded.items() if differs[at].any()}
        return {
            self._parsed.written[code]: self._parsed.reads[code]
            for term in faulty
            for code in codes[term]
            if not code.isidentifier() and code in self._parsed.reads
        }

    @cached_property
    def _rounding(self) -> FloatArray:
        return np.asarray(ROUNDING_OF_SUMS * np.nan_to_num(np.abs(self._fitted).max(axis=0)))

    def _checked(self, matrix: FloatArray) -> FloatArray:
        for name, count in zip(self.names, (~np.isfinite(matrix)).sum(axis=0), strict=True):
            if count:
                raise DataError(f"The formula's {name} is not finite in {count:,} row(s).")
        return matrix

    def fitted(self, rows: int) -> FloatArray:
        return self._checked(self._fitted if self.names else np.empty((rows, 0)))

    def _refuse_entangled(self, changed: Collection[Name]) -> None:
        for factor, columns in sorted(self._entangled.items()):
            if lost := [repr(name) for name in sorted(columns) if name in changed]:
                raise ValueError(
                    f"The formula's {factor} makes each row's value hang on the other rows, so it "
                    f"has no value for a {listed(lost)} of your choice. Use `center(x)` or "
                    "`scale(x)`, which remember the sample; or write the number itself."
                )

    def _takes(self, place: int, values: FloatArray) -> bool:
        """Return whether the first row would have a value with each of these as one variable."""
        probe = [replace(v, values=v.values[:1].repeat(values.size)) for v in self._variables]
        probe[place] = replace(probe[place], values=values)
        try:
            return bool(np.isfinite(self._transformed(probe, np.arange(values.size))).all())
        except ValueError:
            return False

    def _refused(self, place: int, values: FloatArray, seen: FloatArray) -> FloatArray:
        """Return those of the rising `values` that the formula cannot take, by halving them.

        Those between two refused values are refused too, unless the fit has `seen` one there.
        """
        if values.size == 0 or self._takes(place, values):
            return values[:0]
        ends = values[[0, -1]]
        if np.ptp(seen.searchsorted(ends)) == 0 and not any(
            self._takes(place, end) for end in ends[:, None]
        ):
            return values
        return np.concatenate([self._refused(place, k, seen) for k in np.array_split(values, 2)])

    def unusable_values(
        self, variables: Sequence[Variable]
    ) -> Iterator[tuple[Variable, BoolArray, str]]:
        """Yield each number that has rows outside a spline or a `C()`, and what it can take."""
        coded = [names for code, names in self._parsed.reads.items() if not code.isidentifier()]
        # A value cannot be tried alone if its factor reads other columns, or other rows.
        tried = (
            set()
            .union(*coded)
            .difference(*(names for names in coded if len(names) > 1), *self._entangled.values())
        )
        for place, (old, new) in enumerate(zip(self._variables, variables, strict=True)):
            if old.levels or old.values is new.values or str(old.name) not in tried:
                continue
            seen = np.unique(old.values)
            if (refused := self._refused(place, np.setdiff1d(new.values, seen), seen)).size:
                allowed = f"It was fitted from {seen[0]:.15g} to {seen[-1]:.15g}."
                if self._parsed.as_category(old.name):
                    allowed = f"Its levels are {listed(list(map(spell, seen)), 20)}."
                yield new, np.isin(new.values, refused), allowed

    def _of_new_values(self, variables: Sequence[Variable], rows: IntArray) -> FloatArray:
        try:
            return self._transformed(variables, rows)
        except ValueError:
            for variable, faulty, allowed in self.unusable_values(variables):
                row = int(faulty.argmax())
                where = (
                    ""
                    if faulty.all()
                    else f", in {counted(int(faulty.sum()), 'row', 'rows')} (first: row {row})"
                )
                raise DataError(
                    f"The formula has no level or value for {variable.name!r} = "
                    f"{variable.values[row]:.15g}{where}. {allowed}"
                    f"{_BEYOND * (not self._parsed.as_category(variable.name))}"
                ) from None
            raise

    def of_others(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        self._refuse_entangled(changed)
        return self._checked(self._of_new_values(variables, np.arange(variables[0].values.size)))

    def matrix(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        self._refuse_entangled(changed)
        rows, originals = self._rows(
            variables[0].values.size, self._repeats if self._entangled else None
        )
        return self._checked(self._of_new_values(variables, rows)[originals])
