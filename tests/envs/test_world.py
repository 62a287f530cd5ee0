"""A user's world as an environment."""

import copy
import pickle
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import fairgym
import reference
from fairgym.envs.scorer import Scorer

ID = "fairgym/World-v0"
SHAPE = 4, 2, 3


class Listed:
    """Plays these joints, each for so many steps, in one array that it edits in place."""

    def __init__(self, joints, lasts=1):
        self.joints, self.lasts, self.array = joints, lasts, np.empty_like(joints[0])

    def joint(self, t):
        self.array[:] = self.joints[t // self.lasts % len(self.joints)]
        return self.array


class Restless:
    """It starts at random, and an acceptance draws more of the like."""

    def reset(self, rng):
        self.mass = rng.random(SHAPE) ** 3

    def joint(self, t):
        return self.mass / self.mass.sum()

    def decided(self, x, y, z, action):
        self.mass[x, y, z] += 0.1 * action


def joints(number, shape=SHAPE):
    return [reference.random_joint(seed, shape) for seed in range(number)]


def played(env, seed, actions):
    """All that an agent is shown."""
    seen = [env.reset(seed=seed), *(env.step(int(action)) for action in actions)]
    return repr(seen), env.unwrapped.history.to_csv()


@pytest.mark.parametrize("observation", ["discrete", "features", "covariates"])
def test_gymnasiums_checker_passes(observation):
    check_env(gym.make(ID, world=Restless(), observation=observation, history=5).unwrapped)


@pytest.mark.parametrize("visible", [False, True])
@pytest.mark.parametrize("rule", ["random", "harsh", "informed", [0, 1, 0.5, 0.2]])
def test_a_constant_world_is_synthetic_on_that_joint(visible, rule):
    (joint,) = joints(1)
    rules = {"history": 50, "history_rule": rule, "group_visible": visible, "horizon": 80}
    actions = np.random.default_rng(0).integers(2, size=79)
    ours = played(gym.make(ID, world=Listed([joint]), **rules), 3, actions)
    assert ours == played(gym.make("fairgym/Synthetic-v0", joint=joint, **rules), 3, actions)


def test_the_protocol_is_called_in_order_with_negative_steps_in_a_history():
    calls = []

    class Diary:
        def reset(self, rng):
            calls.append("reset")

        def joint(self, t):
            calls.append(t)
            return np.eye(24)[t % 24].reshape(SHAPE)  # One person is certain to come.

        def decided(self, *person):
            assert {type(part) for part in person} == {int}
            calls.append(person)

    env = gym.make(ID, world=Diary(), history=2, horizon=2, group_visible=True).unwrapped
    calls.clear()
    x, _ = env.reset(seed=0)
    assert env.history["x"].tolist() == [3 * 3 + 1, 3 * 3 + 2]
    assert (x, env.step(0)[0], env.step(1)[3]) == (0, 1, True)
    assert calls == ["reset", -2, (3, 1, 1, 1), -1, (3, 1, 2, 1), 0, (0, 0, 0, 0), 1, (0, 0, 1, 1)]
    assert env.problem.n_x == 12  # Pairs with no mass have contexts too.


def test_a_ranking_ranks_by_the_historys_first_joint():
    first = np.array([[[0.02], [0.18]], [[0.6], [0.2]]])  # Context 0 is the best fifth.

    class Turning:
        def joint(self, t):
            return first if t == -100 else first[::-1]

    env = gym.make(ID, world=Turning(), history=100, history_rule="harsh").unwrapped
    env.reset(seed=0)
    assert env.history.groupby("x")["propensity"].agg(set).tolist() == [{1}, {0}]


@settings(max_examples=12)
@given(st.sampled_from([1, 7, 40]), st.sampled_from([1, 9, 60]), st.booleans())
def test_each_step_is_scored_on_its_own_joint(lasts, policy_lasts, visible):
    truths = joints(3)
    env = gym.make(ID, world=Listed(truths, lasts), horizon=60, group_visible=visible)
    env = fairgym.Monitor(env, lam=0.3)
    if visible:
        truths = [np.einsum("xyz,gz->xgyz", truth, np.eye(3)).reshape(12, 2, 3) for truth in truths]
    best = [reference.value(reference.highs([truth], 0.3)[0], [truth], 0.3) for truth in truths]
    policies = np.random.default_rng(0).random((60, len(truths[0])))
    env.reset(seed=0)
    for t in range(60):
        env.set_policy(policies[t // policy_lasts])
        env.step(t % 2)
    log = env.to_frame()
    for t in range(0, 60, 3):
        truth = truths[t // lasts % 3]
        value = reference.value(policies[t // policy_lasts], [truth], 0.3)
        shares = truth.sum(axis=(0, 1))
        expected = [value, best[t // lasts % 3] - value, *shares, *truth[:, 1].sum(axis=0) / shares]
        by_group = [f"{name}_{z}" for name in ("share", "favourable_rate") for z in range(3)]
        np.testing.assert_allclose(
            log.loc[t, ["value", "regret", *by_group]].tolist(), expected, atol=1e-7
        )
    mean = np.mean([truths[t // lasts % 3] for t in range(60)], axis=0)
    np.testing.assert_allclose(env.groups()["share"], mean.sum(axis=0).T.ravel())


@pytest.mark.parametrize("criterion", ["equalised-odds", "equal-opportunity", "demographic-parity"])
@pytest.mark.parametrize(("lam", "p", "weighted"), [(0, 1, False), (0.4, 2, True)])
def test_a_stack_of_truths_scores_as_each_does_alone(criterion, lam, p, weighted):
    rng = np.random.default_rng(0)
    truths = np.array(joints(6, (5, 3, 3)))
    truths[1, :, :, 0] = truths[2, :, 1] = truths[3, 2] = 0  # no such group, outcome or context
    truths /= truths.sum(axis=(1, 2, 3), keepdims=True)
    policies = rng.random((6, 5))
    policies[4], policies[5] = 0, np.nan
    form = {"p": p, "weighted": weighted, "criterion": criterion}
    objective = fairgym.Objective(lam, rng.normal(size=(3, 2)), **form)
    alone = [
        pd.DataFrame(Scorer(truth, objective).score(policy[None]))
        for truth, policy in zip(truths, policies, strict=True)
    ]
    stacked = pd.DataFrame(Scorer(truths, objective).score(policies))
    pd.testing.assert_frame_equal(stacked, pd.concat(alone, ignore_index=True), atol=1e-12)


def test_lock_outs_are_weighed_by_each_steps_joint():
    truths = joints(2)
    env = fairgym.Monitor(gym.make(ID, world=Listed(truths, 50), horizon=150))
    env.reset(seed=0)
    excess, expected = np.full(4, 0.49), []
    for t in range(150):
        policy = np.array([1, 1, t < 55, 0])
        env.set_policy(policy)
        env.step(0)
        excess += np.exp((t + 1) / 7.5) * (policy - 0.01)
        expected.append(truths[t // 50 % 2][excess < 0].sum())
    np.testing.assert_allclose(env.to_frame()["locked_out"], expected, atol=1e-12)
    assert len(set(expected)) >= 4


def test_people_follow_each_steps_joint():
    truths = joints(2)
    env = gym.make(ID, world=Listed(truths), horizon=20_000, feedback="full").unwrapped
    counts = np.zeros((2, *SHAPE))
    x, _ = env.reset(seed=0)
    for t in range(20_000):
        following, *_, info = env.step(0)
        counts[t % 2, x, info["y"], info["z"]] += 1
        x = following
    np.testing.assert_allclose(counts / 10_000, truths, atol=0.015)


def test_a_group_with_nobody_has_no_favourable_rate():
    gone = np.full((1, 2, 2), 0.5) * [1, 0]
    env = fairgym.Monitor(gym.make(ID, world=Listed([np.full((1, 2, 2), 0.25), gone])))
    env.reset(seed=0)
    env.step(1)
    env.step(1)
    np.testing.assert_equal(
        env.to_frame()[["share_1", "favourable_rate_1"]].values, [[0.5, 0.5], [0, np.nan]]
    )


def test_each_episode_and_copy_has_a_world_of_its_own():
    class Forgetful(Restless):
        reset = None

        def __init__(self):
            self.mass = np.ones(SHAPE)

    world = Forgetful()
    env = gym.make(ID, world=world, horizon=30)
    first = played(env, 0, [1] * 30)
    assert np.ptp(world.mass) == 0 < np.ptp(env.unwrapped.truth)
    world.mass[0] = 100  # Nor does a later change to the user's own reach the environment.
    assert played(env, 0, [1] * 30) == first


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_environment_goes_on_alike(clone, monkeypatch):
    monkeypatch.setattr(Restless, "__module__", "reference")  # where pickle can find it
    monkeypatch.setattr(reference, "Restless", Restless, raising=False)
    env = gym.make(ID, world=Restless()).unwrapped
    played(env, 0, [1] * 5)
    other = clone(env)
    assert [other.step(1) for _ in range(20)] == [env.step(1) for _ in range(20)]


@pytest.mark.parametrize("visible", [False, True])
def test_the_vector_form_is_the_scalar_one_copy_by_copy(visible):
    rules = {"horizon": 12, "history": 15, "history_rule": "lenient", "group_visible": visible}
    native = gym.make_vec(ID, 3, world=Restless(), **rules)
    sync = gym.make_vec(ID, 3, "sync", world=Restless(), **rules)
    np.testing.assert_equal(native.reset(seed=5), sync.reset(seed=5))
    for actions in np.random.default_rng(0).integers(2, size=(30, 3)):
        np.testing.assert_equal(native.step(actions), sync.step(actions))
        np.testing.assert_equal(native.truth, [env.unwrapped.truth for env in sync.envs])
    for history, env in zip(native.history, sync.envs, strict=True):
        pd.testing.assert_frame_equal(history, env.unwrapped.history)


@pytest.mark.parametrize(
    "wrap", [lambda env: env, fairgym.BeliefObservation, fairgym.BalancePenalty]
)
@pytest.mark.parametrize("rule", ["random", [0, 1, 0, 1]])
def test_nothing_leaks(wrap, rule):
    """Two worlds differ in the outcomes and groups of contexts that are refused."""
    truths = joints(3)
    others = [truth.copy() for truth in truths]
    for other in others:
        other[[0, 2]] = other[[0, 2], ::-1, ::-1]

    def shown(truths):
        env = gym.make(ID, world=Listed(truths), history=40, history_rule=rule)
        env = wrap(env, lam=0.5) if wrap is fairgym.BalancePenalty else wrap(env)
        seen = [env.reset(seed=0)]
        seen += [env.step(env.unwrapped.context % 2) for _ in range(100)]
        return repr(seen), env.unwrapped.history.to_csv(), pickle.dumps(env.unwrapped.problem)

    # A history by a coin accepts those contexts too, and so must tell the worlds apart.
    assert (shown(truths) == shown(others)) == (rule != "random")


def test_memory_does_not_grow_with_steps_times_cells():
    def peak(steps):
        world = Listed(joints(2, (2500, 2, 2)))
        env = fairgym.Monitor(gym.make(ID, world=world, horizon=steps))
        env.reset(seed=0)
        env.set_policy(np.ones(2500))
        tracemalloc.start()
        for _ in range(steps):
            env.step(1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(200) - peak(40) < 0.05 * 160 * 10_000 * 8


@pytest.mark.parametrize(("lasts", "solves"), [(1, 300), (1000, 1)])
def test_a_joint_is_solved_once_for_as_long_as_it_stays(lasts, solves, monkeypatch):
    solved = []
    real = fairgym.Objective.solve
    monkeypatch.setattr(fairgym.Objective, "solve", lambda *a: solved.append(1) or real(*a))
    world = Listed(joints(2, (200, 2, 2)), lasts)
    env = fairgym.Monitor(gym.make(ID, world=world), lam=0.2)
    env.reset(seed=0)
    for t in range(300):
        env.set_policy(np.full(200, t / 300))
        env.step(1)
    assert len(env.to_frame()) == 300 and len(solved) == solves


EVEN = np.full((2, 2, 2), 1 / 8)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: EVEN[:1] * 2, r"shape \(1, 2, 2\), but had \(2, 2, 2\)"),
        (lambda: EVEN.reshape(4, 2, 1), r"shape \(4, 2, 1\), but had"),
        (lambda: EVEN * [1, np.nan], "NaN at x=0, y=0, z=1"),
        (lambda: EVEN * [3, -1], "negative number -0.125 at x=0, y=0, z=1"),
        (lambda: EVEN * np.inf, "must sum to 1, not inf"),
        (lambda: EVEN * 0.9, "must sum to 1, not 0.9"),
        (lambda: sys.exit(3), "raised SystemExit"),
        (lambda: None, "returned None"),
        (lambda: "even", "must be an array of numbers"),
        (lambda: 1 / 0, r"joint\(\) raised ZeroDivisionError.*test_world.py, line \d+"),
    ],
)
@pytest.mark.parametrize(("at", "when"), [(3, "3"), (-2, "-2, in the history")])
def test_a_bad_joint_names_the_world_and_the_step(answer, message, at, when):
    class Faulty:
        def joint(self, t):
            return answer() if t == at else EVEN

    env = gym.make(ID, world=Faulty(), history=4)
    with pytest.raises(fairgym.InputError, match=f"world Faulty fails at step {when}: .*{message}"):
        played(env, 0, [1] * 5)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"joint": None}, r"needs a method joint\(t\)"),
        ({"joint": lambda self: EVEN}, r"must take joint\(t\)"),
        (
            {"joint": lambda self, t: EVEN[0]},
            r"step 0: a joint has shape \[X, Y, Z\], not \(2, 2\)",
        ),
        ({"reset": lambda self: 0}, r"must take reset\(rng\)"),
        ({"reset": lambda self, rng: rng.seed}, r"step 0: reset\(\) raised AttributeError"),
        ({"decided": lambda self, x, action: 0}, r"must take decided\(x, y, z, action\)"),
        ({"decided": 0}, "attribute `decided`.*rename it"),
        ({"groups": "ab"}, "groups must be a list of names"),
        ({"groups": {"a", "b"}}, "groups must be a list of names"),
        ({"groups": ["a"]}, "groups has 1 names, but its joint has 2"),
        ({"groups": [1, "1"]}, "the name '1' more than once"),
        ({"contexts": [0, 1]}, "contexts must be a DataFrame"),
        ({"contexts": pd.DataFrame({"a": [1]})}, "1 rows, but its joint has 2"),
        ({"contexts": pd.DataFrame(index=[0, 1])}, "at least one column"),
        ({"contexts": pd.DataFrame({"a": [1, None]})}, "missing value in the column a"),
        ({"contexts": pd.DataFrame({"a": [[1], [2]]})}, "numbers or text"),
        ({"__init__": lambda self: setattr(self, "rows", (t for t in [0]))}, "cannot be copied"),
    ],
)
def test_a_faulty_world_is_refused_by_name(members, message):
    world = type("Mine", (), {"joint": lambda self, t: EVEN} | members)()
    with pytest.raises(fairgym.InputError, match=f"the world Mine.*{message}"):
        gym.make(ID, world=world)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give a world"),
        ({"world": Restless}, "must be an instance"),
        ({"world": Restless(), "arrivals": "shuffle"}, "Restless's joint.*'iid', not 'shuffle'"),
    ],
)
def test_other_mistakes_are_refused(keywords, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make(ID, **keywords)


def test_its_contexts_and_groups_reach_the_problem():
    world = Listed([EVEN])
    world.contexts = pd.DataFrame({"income": [10, 30], "town": ["a", "b"]}, index=[7, 3])
    world.groups = np.array([1, 2])
    problem = gym.make(ID, world=world).unwrapped.problem
    assert problem.groups == ("1", "2") and problem.truth_moves
    assert problem.contexts.loc[1].tolist() == [30, "b"]
    assert problem.covariates.tolist() == [[-1, 1, 0], [1, 0, 1]]
