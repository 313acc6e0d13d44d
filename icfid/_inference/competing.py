"""Some calls have no meaning with competing risks. Each refusal says what to ask in its place."""

from typing import NoReturn

_IN_ITS_PLACE = {
    "given": "Use `cdf` without it.",
    "summary": "Use `table`, `at_risk` or `quantile`.",
    "curve_test": 'Use `compare(what="cdf", interval="simultaneous")`.',
    "logrank": 'Use `compare(what="time_lost", horizon=..., interval="smooth")`.',
    "annotate": 'Use `compare(what="time_lost", horizon=..., interval="smooth")`.',
    "cox": 'There is no regression for it. Use `compare(what="time_lost", horizon=...)`.',
    "plausibility": "Use `npmle`, whose `loglik` is the greatest plausibility.",
    "to_censored_data": "Use `cdf`.",
}


def refuse_with_causes(call: str, remedy: str | None = None) -> NoReturn:
    raise ValueError(
        f"`{call}` would mislead with `cause=`. {remedy or _IN_ITS_PLACE[call]} For the first "
        "event of any cause, leave out `cause`."
    )
