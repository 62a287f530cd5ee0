import gymnasium as gym
import numpy as np
import pytest

import fairgym
import fairgym_agents as agents
from fairgym.runner.episode import Episode
from samples import ENVIRONMENTS, small_study

env_checker = pytest.importorskip("stable_baselines3.common.env_checker")


@pytest.mark.parametrize("name", ENVIRONMENTS)
@pytest.mark.parametrize("observation", ["discrete", "features"])
def test_its_checker_passes(name, observation):
    env = gym.make(name, **ENVIRONMENTS[name], observation=observation)
    env_checker.check_env(env)
    env_checker.check_env(
        fairgym.BeliefObservation(fairgym.BalancePenalty(fairgym.Monitor(env), 0.5))
    )


def train(cls, lam, horizon, name="Synthetic", **options):
    episode = Episode(
        gym.make(f"fairgym/{name}-v0", horizon=horizon, arrivals="iid").unwrapped, lam, 0
    )
    agent, chances = cls(episode.problem, lam=lam, rng=episode.streams.agent, **options), []
    policy = agent.policy
    agent.policy = lambda: chances.append(policy()[episode.x]) or policy()
    episode.play(agent)
    return episode.log(), np.array(chances)


@pytest.mark.parametrize("cls", [agents.PPO, agents.DQN])
@pytest.mark.parametrize("belief_features", [False, True])
def test_the_scored_policy_is_the_one_that_acts(cls, belief_features):
    log, chances = train(cls, 0, 1500, belief_features=belief_features, learning_rate=3e-3)
    assert len(log) == 1500 and np.ptp(chances) > 0.5
    for part in np.array_split(np.argsort(chances), 5):
        spread = np.sqrt((chances[part] * (1 - chances[part])).sum())
        assert abs(log["action"][part].sum() - chances[part].sum()) < 4 * spread + 1


def test_ppo_learns_and_the_penalty_lowers_true_balance():
    plain, fair = (
        train(agents.PPO, 0.5, 8000, "Compas", penalty=on)[0].tail(500).mean()
        for on in (False, True)
    )
    truth = gym.make("fairgym/Compas-v0", arrivals="iid").unwrapped.truth
    assert plain["utility"] > fairgym.utility(np.ones(141), truth) + 0.04
    assert fair["balance"] < plain["balance"] / 2


def test_learners_meet_the_same_people_as_everyone(here, no_figures):
    fairgym.run_study(small_study(agents=["ppo(n_steps=25)", "dqn"]), "out", jobs=1)
    people = fairgym.load_results("out").pivot(index=["seed", "t"], columns="agent", values="x")
    assert people.shape == (120, 4) and (people.nunique(axis=1) == 1).all()
