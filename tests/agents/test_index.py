"""The explorer's bonus, against exact Gittins indices."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq

from fairgym_agents.planners.index import bonus_from_samples, learning_bonus

WORTH = np.array([[-1.0], [1.0]])


def normal_index(ratio, n_stages=400):
    """By backward induction on a standard normal mean, with `ratio` times its labels to come."""
    means, spacing = np.linspace(-6, 6, 2401, retstep=True)
    times = np.expm1(np.linspace(0, np.log1p(ratio), n_stages + 1))
    value = np.zeros_like(means)
    for start, stop in zip(times[-2::-1], times[:0:-1], strict=True):
        move = np.sqrt(1 / (1 + start) - 1 / (1 + stop))
        later = gaussian_filter1d(value, move / spacing, mode="nearest")
        accepting = (stop - start) * means + later
        value = np.maximum(accepting, 0)
    return -np.interp(0, accepting, means)


def bernoulli_index(good, bad, n_people):
    """The sure pay at which trying a Beta(good, bad) option breaks even, by backward induction."""

    def gain_of_trying(pay):
        value = np.zeros(n_people + 1)
        for n_tried in range(n_people - 1, -1, -1):
            chance = (good + np.arange(n_tried + 1)) / (good + bad + n_tried)
            trying = chance - pay + chance * value[1:] + (1 - chance) * value[:-1]
            value = np.maximum(trying, 0)
        return trying[0]

    return brentq(gain_of_trying, 0, 1, xtol=1e-4)


@pytest.mark.parametrize("ratio", [0.1, 1, 8, 70, 2000, 50_000])
def test_the_bonus_is_the_gittins_index_of_a_normal_mean(ratio):
    bonus = learning_bonus(np.array(2.0), known=np.array(4.0), chances=np.array(4.0 * ratio))
    assert bonus == pytest.approx(normal_index(ratio), rel=0.05)


@pytest.mark.parametrize("rate", [0.1, 0.25, 0.4, 0.5])
@pytest.mark.parametrize(("known", "n_people"), [(20, 100), (20, 600), (80, 600)])
def test_it_is_near_the_exact_index_of_a_chance(rate, known, n_people):
    """A Beta is skewed and a normal is not, so they part as the rate falls from a half."""
    exact = bernoulli_index(rate * known, (1 - rate) * known, n_people) - rate
    deviation = np.sqrt(rate * (1 - rate) * known / (known + 1))
    bonus = learning_bonus(deviation, np.array(known), np.array(n_people))
    assert bonus == pytest.approx(exact, rel=0.1 + abs(rate - 0.5) / 2)


def test_nobody_to_come_earns_no_bonus():
    assert learning_bonus(np.ones(1), np.ones(1), np.zeros(1)) == 0


def as_joints(good):
    return np.stack([1 - good, good], axis=2)[..., None] / good.shape[1]


@pytest.mark.parametrize(("shared", "accepted", "chances"), [(0, 0, 50), (1, 0, 500), (1, 1, 20)])
def test_chances_count_like_contexts_less_free_labels(shared, accepted, chances):
    """Ten contexts, each worth 20 labels; alike or not, and with the other nine accepted or not."""
    good = np.random.default_rng(0).beta(10, 10, (4000, 1 if shared else 10)) * np.ones(10)
    plan = np.append(0, np.full(9, accepted))
    expected = learning_bonus(np.sqrt(20 / 21), np.array(20.0), np.array(chances + 1.3 * accepted))
    bonus = bonus_from_samples(as_joints(good), WORTH, plan, plan, 500)[0]
    assert bonus == pytest.approx(expected, rel=0.06)


def test_like_contexts_that_no_label_could_save_add_no_chances():
    good = np.random.default_rng(0).beta(10, 10, (4000, 1)) * np.append(1, np.full(9, 0.2))
    nobody = np.zeros(10)
    alone = learning_bonus(np.sqrt(20 / 21), np.array(20.0), np.array(50.0))
    bonus = bonus_from_samples(as_joints(good), WORTH, nobody, nobody, 500)[0]
    assert bonus == pytest.approx(alone, rel=0.03)
