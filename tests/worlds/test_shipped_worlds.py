"""The shipped worlds by themselves, against closed forms and plain loops."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairgym
from fairgym_worlds import Discouraged, Gaming, Shift

USUAL = {"compas": 6, "fico": 0, "synthetic": 0}  # the z of each base's usual group


@functools.cache
def truth(base):
    return gym.make(f"fairgym/{base.title()}-v0", arrivals="iid").unwrapped.truth


def share(joint, z):
    return joint[:, :, z].sum()


@pytest.mark.parametrize("odds", [0.2, 1, 7])
@pytest.mark.parametrize("base", USUAL)
def test_shift_multiplies_one_groups_odds_and_keeps_its_mass(base, odds):
    world, z, after = Shift(base=base, odds=odds, until=30), USUAL[base], truth(base)
    before = world.joint(29)
    assert np.array_equal(world.joint(30), after)
    assert np.array_equal(world.joint(-500), before)
    assert np.array_equal(np.delete(before, z, axis=2), np.delete(after, z, axis=2))
    np.testing.assert_allclose(before.sum(axis=1), after.sum(axis=1), rtol=1e-12)
    # good' / bad' = odds × good / bad, without dividing
    np.testing.assert_allclose(
        before[:, 1, z] * after[:, 0, z], odds * after[:, 1, z] * before[:, 0, z], rtol=1e-12
    )


def test_a_named_group_is_the_one_that_changes():
    world = Shift(group="Female / Caucasian")
    changed = np.flatnonzero(np.abs(world.joint(0) - truth("compas")).sum(axis=(0, 1)))
    assert [world.groups[z] for z in changed] == ["Female / Caucasian"]


@pytest.mark.parametrize("base", USUAL)
def test_refusals_discourage_geometrically_and_acceptances_undo_it(base):
    world, z = Discouraged(base=base, rate=0.1, floor=0.25), USUAL[base]
    full = share(truth(base), z)

    def expected(willingness):
        return pytest.approx(full * willingness / (full * willingness + 1 - full))

    for _ in range(7):
        world.decided(0, 1, z, 0)
        world.decided(0, 0, z, 1)  # Its bad applicants count for nothing,
        world.decided(0, 1, z + 1, 1)  # and nor do other groups.
    low = 0.25 + 0.75 * 0.9**7
    joint = world.joint(21)
    assert share(joint, z) == expected(low)
    np.testing.assert_allclose(joint / joint.sum((0, 1)), truth(base) / truth(base).sum((0, 1)))
    for _ in range(5):
        world.decided(0, 1, z, 1)
    assert share(world.joint(26), z) == expected(1 - (1 - low) * 0.9**5)
    world.reset(np.random.default_rng(0))
    np.testing.assert_allclose(world.joint(0), truth(base))


def gamed_by_loops(world, base, acceptance, *, able, dearer, reach):
    rows = list(world.contexts.itertuples(index=False))
    joint = truth(base).copy()
    for x, row in enumerate(rows):
        offers = []
        for other, other_row in enumerate(rows):
            pairs = [(a, b) for a, b in zip(row, other_row, strict=True) if a != b]
            if len(pairs) == 1 and not isinstance(pairs[0][0], str):
                distance = abs(pairs[0][0] - pairs[0][1])
                if distance <= reach and acceptance[other] > acceptance[x]:
                    offers.append((-acceptance[other], distance, other))
        if offers:
            best = min(offers)[2]
            for y, z in itertools.product(*map(range, joint.shape[1:])):
                cost = dearer if z == USUAL[base] else 1
                moved = truth(base)[x, y, z] * able * (acceptance[best] - acceptance[x]) / cost
                joint[x, y, z] -= moved
                joint[best, y, z] += moved
    return joint


@settings(max_examples=12)
@given(
    base=st.sampled_from(["compas", "fico"]),
    able=st.sampled_from([0.3, 1]),
    dearer=st.sampled_from([1, 3.5]),
    reach=st.sampled_from([1, 2, 10]),
    rate=st.sampled_from([0.25, 1]),
    seed=st.integers(0, 1000),
)
def test_gaming_moves_people_as_a_plain_loop_does_and_keeps_each_stratums_mass(
    base, able, dearer, reach, rate, seed
):
    world = Gaming(base=base, share=able, dearer=dearer, reach=reach, rate=rate)
    rng = np.random.default_rng(seed)
    acceptance = np.ones(len(world.contexts))
    for x, action in rng.integers([len(acceptance), 2], size=(600, 2)):
        world.decided(x, 0, 0, action)
        acceptance[x] = (1 - rate) * acceptance[x] + rate * action
    joint = world.joint(600)
    expected = gamed_by_loops(world, base, acceptance, able=able, dearer=dearer, reach=reach)
    np.testing.assert_allclose(joint, expected, atol=1e-15)
    np.testing.assert_allclose(joint.sum(axis=0), truth(base).sum(axis=0), atol=1e-15)
    assert joint.min() >= 0
    assert np.abs(joint - truth(base)).sum() > 0.01
    world.reset(rng)
    assert np.array_equal(world.joint(0), truth(base))


def test_nobody_games_while_everyone_is_accepted():
    world = Gaming()
    for x in range(141):
        world.decided(x, 1, 0, 1)
    assert np.array_equal(world.joint(141), truth("compas"))


@pytest.mark.parametrize(
    "world, options, message",
    [
        (Shift, {"base": "adult"}, "unknown base 'adult'.* compas, fico, synthetic"),
        (Discouraged, {"base": "lending"}, "unknown base 'lending'"),
        (Gaming, {"base": "german"}, "unknown base 'german'.* compas, fico\\."),
        (Gaming, {"base": "synthetic"}, "needs contexts with neighbours"),
        (Shift, {"base": "fico", "group": "black"}, "Did you mean 'Black'"),
        (Shift, {"group": 6}, "unknown group 6"),
        (Shift, {"odds": 0}, "odds must be above 0"),
        (Shift, {"odds": float("inf")}, "odds must be a number"),
        (Shift, {"until": 0.5}, "until must be a whole number"),
        (Discouraged, {"rate": 2}, "rate must be a number in"),
        (Discouraged, {"floor": -0.1}, "floor must be a number in"),
        (Gaming, {"share": 1.5}, "share must be a number in"),
        (Gaming, {"dearer": 0.5}, "dearer must be a number of at least 1"),
        (Gaming, {"reach": 0.5}, "no context has a neighbour"),
        (Gaming, {"rate": "fast"}, "rate must be a number in"),
    ],
)
def test_a_bad_option_is_named(world, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        world(**options)
