import gymnasium as gym
import numpy as np
import pytest

import fairgym
from fairgym.data.compas import Compas
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.runner.action_audit import ActionAudit
from fairgym.runner.episode import Episode
from fairgym.runner.own_loop import OVERRUN

STEPS = 600


def audit(stated, real, seed):
    """The step at which it objects, if it does. Both are chances [steps, 10 contexts]."""
    rng, judge = np.random.default_rng(seed), ActionAudit(10, STEPS)
    stated, real = (np.broadcast_to(each, (STEPS, 10)) for each in (stated, real))
    for t, x in enumerate(rng.integers(10, size=STEPS)):
        try:
            judge.add(x, stated[t, x], int(rng.random() < real[t, x]))
        except fairgym.InputError:
            return t
    return None


SPREAD = np.linspace(0.3, 0.7, 10)


@pytest.mark.parametrize("chance", [0.5, 0.01, 0.999, SPREAD])
def test_an_honest_learner_is_never_stopped(chance):
    assert {audit(chance, chance, seed) for seed in range(30)} == {None}


@pytest.mark.parametrize(
    ("stated", "real"),
    [
        (0.5, 0.06),
        (0.02, 0.3),
        (SPREAD, SPREAD > 0.5),  # greedy, with the right rate overall
        (0.5, np.arange(10) % 2),
        (0.5, np.where(np.arange(STEPS) < 400, 0.5, 1)[:, None]),  # honest at first
    ],
)
def test_a_learner_that_acts_otherwise_is_stopped(stated, real):
    assert None not in {audit(stated, real, seed) for seed in range(10)}


def test_past_the_horizon_nothing_is_scored_or_newly_shown():
    class Endless:
        def policy(self):
            return np.arange(141) % 2

        def learn(self, env, steps):
            self.seen, (x, _) = [], env.reset()
            while True:
                action = x % 2 if len(self.seen) < steps else 1
                following, reward, _, _, info = env.step(action)
                self.seen.append((x, info["y"], info["z"], reward))
                x = following

    agent, episode = Endless(), Episode(SelectiveLabelsEnv(Compas().load(), horizon=50), 0, 0)
    episode.play(agent)
    assert len(episode.log()) == 50 and len(agent.seen) == 50 + OVERRUN
    assert set(agent.seen[50:]) == {each for each in agent.seen[:50] if each[1] >= 0}


def test_past_the_horizon_an_honest_wrapper_is_not_warned_of():
    """Any warning would fail the test."""

    class Overruns:
        def policy(self):
            return np.ones(141)

        def learn(self, env, steps):
            wrapped = fairgym.BalancePenalty(gym.Wrapper(env), lam=0.5)
            wrapped.reset()
            self.shown = [wrapped.step(1)[4]["y"] for _ in range(2 * steps)]

    agent = Overruns()
    Episode(SelectiveLabelsEnv(Compas().load(), horizon=10), 0, 0).play(agent)
    assert agent.shown[10:] == agent.shown[:10]
