"""The score and the choice, against values that are worked out by hand."""

import numpy as np
import pytest

from fluxlearn.judging.judge import Candidate, Choice, Judgement
from fluxlearn.judging.trials import Trial, skill, unexplained

X, T = np.arange(200) / 200, np.arange(13)[:, None]
CHANGE = 0.05 * T * np.sin(2 * np.pi * X)


def trial(share, noise=0.0):
    """A forecast that makes this share of a steady change."""
    errors, draw = noise * np.random.default_rng(0).standard_normal((2, 1, *CHANGE.shape))
    return Trial(1 + CHANGE[None] + errors, 1 + share * CHANGE[None], draw)


@pytest.mark.parametrize("share", [0, 0.7, 1, 1.5])
def test_the_score_is_the_share_of_the_change_that_is_missed(share):
    assert unexplained([trial(share)]) == pytest.approx(abs(1 - share))
    assert skill([trial(share)]) == pytest.approx(1 - abs(1 - share), abs=1e-4)


def test_noise_lowers_the_skill_and_not_the_score():
    noisy = [trial(0.7, noise=0.2)]
    assert unexplained(noisy) == pytest.approx(0.3, abs=0.05)
    assert skill(noisy) < 0.4


def test_noise_alone_has_no_score():
    errors, draw = np.random.default_rng(0).standard_normal((2, 1, *CHANGE.shape))
    assert np.isnan(unexplained([Trial(errors, 0 * errors, draw)]))


@pytest.mark.parametrize(
    ("share", "elliptic", "preferred", "kept"),
    [
        (0.4, 0, False, "later"),
        (0.47, 0, False, "first"),
        (0.53, 0, True, "later"),
        (0.6, 0, True, "first"),
        (0.3, 0.3, True, "first"),
        (np.inf, 0, True, "first"),
    ],
)
def test_a_later_law_has_to_be_clearly_better_or_assume_less(share, elliptic, preferred, kept):
    found = {
        "first": Judgement(np.array([0.1, 0.5]), None),
        "later": Judgement(np.array([share, np.nan]), None, elliptic=elliptic),
    }
    choice = Choice(found.get, Candidate("first"))
    choice.offer(Candidate("later", preferred=preferred))
    assert choice.best.rollout == kept
