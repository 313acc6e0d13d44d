"""The laws that every result keeps, on odd but ordinary studies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import laws
from benchmarks.odd_studies import CHOICES, OddStudy
from icfid._inference import limit_table

_ONE = {name: st.sampled_from(choices) for name, choices in CHOICES.items()}
odd_studies = st.builds(
    OddStudy,
    st.tuples(_ONE["size"], _ONE["size"]),
    st.tuples(_ONE["events"], _ONE["events"]),
    *(_ONE[name] for name in ("visits", "has_dropout", "has_late_entry", "causes")),
    st.integers(0, 2**32 - 1),
)


def broken(study, source):
    found = zip(laws.LAWS, laws.verdicts(study, source), strict=True)
    return [law.__name__ for law, holds in found if holds is False]


@pytest.mark.parametrize("source", laws.SOURCES)
@settings(max_examples=settings.default.max_examples // 10)
@given(odd_studies)
def test_the_laws_hold(source, study):
    assert broken(study, source) == []


# Each once broke a law, for the reason beside it.
HARD = {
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
        for visits, source in (("one", "smooth, causes"), ("exact", "cox"))
    ]
    assert np.any(said, axis=0).all()


def test_a_broken_law_is_caught(monkeypatch):
    monkeypatch.setattr(limit_table.CertainCounts, "narrow", lambda _, __, *limits: limits[:2])
    study = OddStudy((12, 12), ("usual", "none"), "one", False, False, "two", 0)
    assert "no_events_give_the_exact_limit" in broken(study, "smooth")
