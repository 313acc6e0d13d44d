"""The laws that every result keeps, on odd but ordinary studies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings

from benchmarks.common import laws
from benchmarks.common.odd_studies import OddStudy
from icfid._likelihood import optimiser
from icfid._likelihood.piecewise import limit_table

STUDIES = settings.default.max_examples // 6


def broken(study, source):
    """Return the laws that the study breaks, or None if it was passed over."""
    found = laws.verdicts(study, source)
    if all(holds is None for holds in found):
        return None
    return [law.__name__ for law, holds in zip(laws.LAWS, found, strict=True) if holds is False]


def assert_laws_hold(source):
    rng = np.random.default_rng(laws.SOURCES.index(source))
    count = STUDIES // 3 if "family" in source else STUDIES  # whose every limit is a search
    found = {study: broken(study, source) for study in map(OddStudy.drawn, [rng] * count)}
    checked = {study: names for study, names in found.items() if names is not None}
    assert len(checked) >= count * laws.LEAST_SHARE_CHECKED, "Most studies were passed over."
    assert {study: names for study, names in checked.items() if names} == {}


@pytest.mark.parametrize("source", laws.SOURCES)
def test_the_laws_hold(source):
    assert_laws_hold(source)


@pytest.mark.parametrize("source", [source for source in laws.SOURCES if "cox" in source])
def test_the_laws_fail_with_the_optimiser_switched_off(source, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_STEPS", 0)
    with pytest.raises(AssertionError, match="passed over"):
        assert_laws_hold(source)


# Each once broke a law, for the reason beside it.
HARD = {
    "the first event is exact, and the others are not": (
        OddStudy((60, 12), ("none", "rare"), "dated", False, True, "one absent", 4053704267),
        "default",
    ),
    "a limit meets a count's between two times": (
        OddStudy((60, 12), ("rare", "lag"), "once each", True, False, "one absent", 1083711928),
        "smooth",
    ),
    "a limit leaps in the instant before a time": (
        OddStudy((60, 4), ("rare", "rare"), "tied", True, False, "one absent", 831957552),
        "smooth",
    ),
    "rounding moves a time off a common visit": (
        OddStudy((25, 25), ("usual", "usual"), "baseline", False, True, "three", 2878962079),
        "cox",
    ),
    "an area is next to nothing": (
        OddStudy((60, 25), ("lag", "all"), "once each", False, False, "three", 3075326051),
        "cox, covariates",
    ),
    "nobody is seen to outlast a piece": (
        OddStudy((12, 4), ("all", "none"), "scattered", True, True, "two", 816517565),
        "cox, causes",
    ),
    "the last step runs far along a flat line": (
        OddStudy((60, 12), ("all", "none"), "one", False, False, "one absent", 1313392230),
        "cox, causes",
    ),
    "a rare cause's coefficients swing": (
        OddStudy((12, 60), ("usual", "rare"), "schedule", False, True, "three", 1527572702),
        "cox, covariates, causes",
    ),
    "two causes each end at one half": (
        OddStudy((60, 12), ("all", "none"), "schedule", True, False, "one absent", 1532683218),
        "cox, causes",
    ),
    "the fit of all causes plunges": (
        OddStudy((60, 12), ("usual", "none"), "once each", True, True, "two", 1934700086),
        "cox, causes",
    ),
}


@pytest.mark.parametrize("reason", HARD)
def test_the_laws_hold_in_hard_studies(reason):
    assert broken(*HARD[reason]) == []


def test_every_law_has_a_say_in_some_study():
    study = OddStudy((12, 12), ("usual", "none"), "one", False, False, "two", 0)
    said = [
        [holds is not None for holds in laws.verdicts(replace(study, visits=visits), source)]
        for visits, source in (("one", "smooth, causes"), ("exact", "cox, covariates"))
    ]
    assert np.any(said, axis=0).all()


def test_a_broken_law_is_caught(monkeypatch):
    monkeypatch.setattr(limit_table.CertainCounts, "narrow", lambda _, __, *limits: limits[:2])
    study = OddStudy((12, 12), ("usual", "none"), "one", False, False, "two", 0)
    assert "one_visit_gives_binomial_results" in broken(study, "smooth")
