"""Give each public function a whole signature and docstring, with every argument described once."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, TypeVar

from icfid._api.options import FitOptions, Option, declared

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "frame": "A Polars or pandas frame, a Polars LazyFrame, a DuckDB relation or a Dask DataFrame.",
    "left": "The column of the last time without the event: 0, null or -inf if there is none.",
    "right": "The column of the first time with the event: inf or null if there is none. Equal "
    "ends are an exact time.",
    "times": "Where to read the curve. The default is each group's distinct finite end points, "
    "spread by quantile to 200; or the grid, if there is one.",
    "probs": "The shares of subjects who have had the event: 0.5 for the median.",
    "horizon": "The time or times up to which to count.",
    "breaks": "Rising times, from 0 on. Each period runs from one to the next.",
    "given": "A time. The curve is then for those who are still event-free at it.",
    "level": "The confidence level.",
    "interval": '"guarded", the default, is for any pattern of visits. "smooth" is a narrower '
    "likelihood model, not fiducial, and assumes that the hazard changes gradually between "
    'visits. "interpolated" is the paper\'s interval, and the default with `grid`. '
    '"conservative" is wider than both. For curves, "simultaneous" is a band that holds at '
    "all times at once.",
    "center": 'What a band is centred on: the fiducial "median", or the "npmle".',
    "reference": "The reference group's key; a tuple for several key columns, and `(None,)` for "
    "the null group. The default is the first group.",
    "adjust": '"holm" or "bonferroni" adds `p_adjusted`, which allows for the number of pairs.',
    "what": '"survival" or "cdf". The default is "survival", or with `cause`, "cdf".',
    "band": "Whether to shade the confidence limits.",
    "labels": "Names to show for the groups: a list in their order, or a mapping from their keys.",
    "quantity": 'What the values are, if not times: with "zinc", a table says "Median zinc", and '
    "counts censored values in place of events. A figure names its axes and its counts for them.",
    "ax": "The matplotlib Axes to draw on. By default, new ones.",
    "event_value": "For a coding other than boolean or 0/1, the value or values that mean the "
    "event.",
    "design_strata": "The columns of a survey's own strata, within which units were drawn. "
    "`cluster` is then the primary sampling unit. Only standard errors change, and their degrees "
    "of freedom are the units less the strata.",
    "library": '"polars" or "pandas".',
}


_SHARED |= {name: option.description for name, option in declared(FitOptions).items()}
_KEYWORD = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
_ORDER = ("", "Parameters", "Returns", "Raises", "Notes", "References", "Examples")


def _sections(function: Callable[..., Any]) -> dict[str, str]:
    summary, *parts = re.split(
        r"^(\w+)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE
    )
    return {
        k: v.rstrip() for k, v in zip(["", *parts[::2]], [summary, *parts[1::2]], strict=True) if v
    }


def _arguments(sections: dict[str, str]) -> dict[str, str]:
    return dict(
        re.findall(r"^(\w+)\n((?:(?: .*)?\n?)*)", sections.get("Parameters", ""), re.MULTILINE)
    )


@cache
def _wrapped(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 88), "    ")


def documented(
    options: type | Mapping[str, Option] | None = None, like: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Spell out `**options`, and describe each argument that the docstring does not.

    Sections that it lacks are taken from the function that it is `like`.
    """

    def complete(function: Function) -> Function:
        signature = inspect.signature(function)
        more = declared(options) if isinstance(options, type) else options or {}
        named = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        named += [_KEYWORD(name, default=option.default) for name, option in more.items()]
        signature = vars(function)["__signature__"] = signature.replace(parameters=named)
        theirs = {} if like is None else _sections(like)
        sections = _sections(function)
        if sections.get("", "").startswith("Fit, and call") and "" in theirs:
            sections[""] = f"{theirs['']}\n\n{sections['']}"
        sections = theirs | sections
        written = _arguments(theirs) | _arguments(sections)
        sections.pop("Parameters", None)
        shared = _SHARED | {name: one.description for name, one in more.items() if one.description}
        described = [
            f"{name}\n{written[name].rstrip()}"
            if name in written
            else f"{name}\n{_wrapped(shared.get(name, ''))}"
            for name in signature.parameters
            if name != "self"
        ]
        if described:
            sections["Parameters"] = "\n".join(described)
        function.__doc__ = "\n\n".join(
            f"{title}\n{'-' * len(title)}\n{sections[title]}".lstrip()
            for title in _ORDER
            if title in sections
        )
        return function

    return complete
