"""`explore` from end to end, and what it refuses."""

import numpy as np
import pytest
from small_plants import counting, explored, lag, stacked

from pyrolpv import OptionError


def test_the_model_is_the_plants_and_is_scored_on_other_runs_within_the_budget():
    calls = []
    found = explored(counting(calls), samples=6_000)
    assert found.model.frozen().poles() == pytest.approx([0.8], abs=1e-4)
    assert found.score.y.bfr > 99.9
    assert 5_500 < len(calls) <= 6_000
    assert found.samples[-1] == found.data.n_samples > 3 * found.samples[0]
    assert np.intersect1d(stacked(found.score.data), stacked(found.data)).tolist() == [0]
    assert len(found.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"error": 5}, "for 5% give 0.05"),
        ({"samples": 10}, "at least 400"),
        ({"oder": 2}, "Did you mean 'order'"),
        ({"optimizer": "fast"}, "optimizer cannot be 'fast'"),
        ({"timeout": 1}, "leave timeout out"),
    ],
)
def test_a_wrong_option_costs_no_run(options, words):
    calls = []
    with pytest.raises(OptionError, match=words):
        explored(counting(calls), **options)
    assert not calls


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"y_names": ["a", "b"]}, {}, "y_names has 2 names, but y has 1"),
        ({"y_names": ["level"]}, {"error": {"levl": 1}}, "Did you mean 'level'"),
        (
            {"inputs": {f"u{i}": (0, 1) for i in range(12)}, "step": lambda x, u: x / 2 + u.sum()},
            {"samples": 400},
            "step tests and a few runs take",
        ),
    ],
)
def test_what_the_step_tests_show_to_be_wrong_is_refused(changes, options, words):
    with pytest.raises(OptionError, match=words):
        explored(lag(**changes), **options)
