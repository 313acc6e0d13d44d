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
