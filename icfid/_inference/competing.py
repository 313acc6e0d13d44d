"""What has no meaning with competing risks, and what to ask in its place."""

from typing import TypeVar, cast

from icfid._types import Scale

Said = TypeVar("Said", bound=str)
_OF_ANY = "For the first event of any cause, leave out `cause`."
_IN_ITS_PLACE = {
    "survival": "Use `cdf`, which is each cause's cumulative incidence.",
    "rmst": "Use `time_lost`, which is the area under each cause's incidence.",
    "mean": "Use `time_lost` or `quantile`: many subjects never have a given cause.",
    "std": "Use `quantile`: many subjects never have a given cause.",
    "hazard": "Use `cdf` or `time_lost`. A cause's incidence does not give its hazard.",
    "given": "Use `cdf` without it.",
    "summary": "Use `table`, `at_risk` or `quantile`.",
    "curve_test": 'Use `compare(what="cdf", interval="simultaneous")`.',
    "logrank": 'Use `compare(what="time_lost", horizon=..., interval="smooth")`.',
    "annotate": 'Use `compare(what="time_lost", horizon=..., interval="smooth")`.',
    "cox": 'There is no regression for it. Use `compare(what="time_lost", horizon=...)`.',
    "plausibility": "Use `npmle`, whose `loglik` is the greatest plausibility.",
    "to_censored_data": "Use `cdf`.",
}


class _Unsaid(str):
    """A default that equals "survival", and gives way to the incidence where there are causes."""


SURVIVAL: Scale = _Unsaid("survival")  # type: ignore[assignment]


def refuse_with_causes(call: str) -> None:
    if call in _IN_ITS_PLACE:
        raise ValueError(f"`{call}` would mislead with `cause=`. {_IN_ITS_PLACE[call]} {_OF_ANY}")


def meant(what: Said, has_causes: bool) -> Said:
    if not has_causes:
        return what
    if what is SURVIVAL:
        return cast(Said, "cdf")
    refuse_with_causes(what)
    return what
