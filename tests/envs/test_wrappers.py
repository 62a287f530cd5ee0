import gymnasium as gym
import numpy as np
import pytest

import fairgym
import reference
from samples import RepeatAction


@pytest.mark.parametrize("observation", ["discrete", "features"])
def test_belief_statistics(observation):
    env = fairgym.BeliefObservation(gym.make("fairgym/Synthetic-v0", observation=observation))
    arrivals, labels = np.zeros(8), np.zeros((8, 2))
    env.reset(seed=0)
    for t in range(100):
        x = env.unwrapped.context
        seen, _, _, _, info = env.step(t % 2)
        arrivals[x] += 1
        labels[x, info["y"]] += info["revealed"]
    x = env.unwrapped.context
    n = labels[x].sum()
    statistics = [
        *(labels[x] + 0.5) / (n + 1),
        (1 + n) ** -0.5,
        (arrivals[x] + 0.5) / (arrivals.max() + 0.5),
        0.9,
    ]
    np.testing.assert_allclose(seen, [*np.eye(8)[x], *statistics], rtol=1e-6)
    np.testing.assert_array_equal(env.observations()[x], seen)


@pytest.mark.parametrize(("p", "weighted"), [(1, True), (1, False), (2, True)])
def test_the_penalty_estimates_the_true_balance(p, weighted):
    joint, policy = reference.random_joint(5, (4, 2, 2)), np.array([0.9, 0.2, 0.8, 0.1])
    env = gym.make("fairgym/Synthetic-v0", joint=joint, horizon=60_000)
    env, rng, rewards = fairgym.BalancePenalty(env, 1.0, p, weighted), np.random.default_rng(0), []
    x, _ = env.reset(seed=0)
    for draw in rng.random(60_000):
        x, reward, *_ = env.step(int(draw < policy[x]))
        rewards.append(reward)
    # Euler: a function that is homogeneous of degree p has π·∇F = p F.
    expected = p * reference.balance(policy, joint, p, weighted)
    assert -np.mean(rewards[20_000:]) == pytest.approx(expected, rel=0.12)


def test_at_lam_0_the_reward_is_unchanged():
    plain, wrapped = (
        gym.make("fairgym/Compas-v0"),
        fairgym.BalancePenalty(gym.make("fairgym/Compas-v0"), 0),
    )
    assert plain.reset() == wrapped.reset()
    for t in range(99):
        *step, info = wrapped.step(t % 2)
        del info["cost"]
        assert plain.step(t % 2) == (*step, info)


def test_the_cost_is_the_penalty_before_lam_which_can_be_set():
    plain = gym.make("fairgym/Compas-v0")
    free = fairgym.BalancePenalty(gym.make("fairgym/Compas-v0"), 0)
    outer = gym.Wrapper(fairgym.BalancePenalty(gym.make("fairgym/Compas-v0"), 0.25))
    for env in (plain, free, outer):
        env.reset()
    costs = []
    for t, lam in enumerate(np.linspace(0, 1, 99)):
        outer.set_wrapper_attr("lam", lam)
        _, reward, _, _, info = outer.step(t % 2)
        costs.append(info["cost"])
        assert reward == pytest.approx((1 - lam) * plain.step(t % 2)[1] - lam * info["cost"])
        assert free.step(t % 2)[4]["cost"] == info["cost"]
    assert not any(costs[::2]) and any(costs)
    with pytest.raises(fairgym.InputError, match="lam must be"):
        free.lam = 2


def compas(**settings):
    return gym.make("fairgym/Compas-v0", **settings)


def both(env):
    return fairgym.BeliefObservation(fairgym.BalancePenalty(env, 0.5))


def played(env, actions):
    env.reset(seed=0)
    return [(seen.tolist(), reward) for seen, reward, *_ in map(env.step, actions)]


ACTIONS = np.random.default_rng(0).integers(2, size=130).tolist()


def test_an_inner_autoreset_starts_both_afresh():
    inner, outer = (
        both(gym.wrappers.Autoreset(compas(horizon=50))),
        gym.wrappers.Autoreset(both(compas(horizon=50))),
    )
    assert played(inner, ACTIONS) == played(outer, ACTIONS)


def test_the_time_left_heeds_a_time_limit():
    assert played(both(compas(max_episode_steps=50)), ACTIONS[:50]) == played(
        both(compas(horizon=50)), ACTIONS[:50]
    )


def test_the_action_that_was_really_taken_is_charged():
    flipped = gym.wrappers.TransformAction(compas(), lambda a: 1 - a, None)
    assert played(both(flipped), [1 - a for a in ACTIONS]) == played(both(compas()), ACTIONS)
    repeated = played(both(RepeatAction(compas(), 2)), ACTIONS)
    single = played(both(compas()), np.repeat(ACTIONS, 2))
    assert repeated[-1][0] == single[-1][0]
    assert sum(r for _, r in repeated) == pytest.approx(sum(r for _, r in single))


class Told(gym.Wrapper):
    """Changes what a step tells the agent."""

    def __init__(self, env, **info):
        super().__init__(env)
        self.info = info

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, info | self.info


MISLEADING = {
    "the outcome": lambda env: Told(env, revealed=False, y=-1, z=-1),
    "outcome or group": lambda env: Told(env, y=1),
    "the context": lambda env: gym.wrappers.TransformObservation(env, lambda x: 0, None),
}
OURS = [fairgym.Monitor, fairgym.BeliefObservation, lambda env: fairgym.BalancePenalty(env, 0.5)]


def play(env):
    env.reset(seed=0)
    for _ in range(30):
        env.step(1)


@pytest.mark.parametrize("ours", OURS)
@pytest.mark.parametrize("what", MISLEADING)
def test_a_wrapper_that_ours_pass_over_is_warned_of_once(ours, what):
    env = ours(MISLEADING[what](gym.make("fairgym/Synthetic-v0")))
    with pytest.warns(
        UserWarning, match=f"(Told|Transform).* changes .*{what}.*worlds.md"
    ) as caught:
        play(env)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "theirs", [Told, gym.wrappers.FlattenObservation, gym.wrappers.NormalizeReward]
)
def test_one_that_only_encodes_or_rescales_is_not(theirs, recwarn):
    play(fairgym.Monitor(theirs(gym.make("fairgym/Synthetic-v0"))))
    assert not recwarn
