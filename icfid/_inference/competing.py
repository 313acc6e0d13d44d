"""Some calls have no meaning with competing risks. Each refusal says what to ask in its place."""

from typing import NoReturn

_IN_ITS_PLACE = {
    "given": "Use `cdf` without it, or `cox(cause=...).cdf(given=...)`.",
    "summary": "Use `table`, `at_risk` or `quantile`.",
    "curve_test": 'Use `compare(what="cdf", interval="simultaneous")`.',
    "logrank": (
        "Use `fine_gray(...).term_test()`, which serves for Gray's test of equal incidences; or "
        "`cox(cause=...).term_test()` for equal cause-specific hazards."
    ),
    "plausibility": "Use `npmle`, whose `loglik` is the greatest plausibility.",
    "to_censored_data": "Use `cdf`.",
}


def refuse_with_causes(call: str, remedy: str | None = None) -> NoReturn:
    raise ValueError(
        f"`{call}` would mislead with `cause=`. {remedy or _IN_ITS_PLACE[call]} For the first "
        "event of any cause, leave out `cause`."
    )
