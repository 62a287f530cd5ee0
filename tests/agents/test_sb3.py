import random
import tempfile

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
    agent = cls(episode.problem, lam=lam, rng=episode.streams.agent, **options)
    chances = []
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


def test_an_id_alone_builds_its_environments():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    envs = make_vec_env("fairgym/Compas-v0", n_envs=2)
    envs.reset()
    assert envs.render().shape[2] == 3
    assert PPO("MlpPolicy", "fairgym/Compas-v0", n_steps=64).learn(64).num_timesteps == 64


HABITS = """
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback

class Mine:
    observation = "features"

    def __init__(self, problem, *, lam, rng, evaluate=False):
        self.rows, self.evaluate = torch.tensor(problem.features), evaluate

    def learn(self, env, steps):
        self.model = PPO("MlpPolicy", env, n_steps=64, gamma=0, seed=0)
        callback = EvalCallback(env, eval_freq=20, verbose=0, warn=False) if self.evaluate else None
        self.model.learn(steps, callback=callback)
        self.model.save("model.zip")

    def policy(self):
        with torch.no_grad():
            return self.model.policy.get_distribution(self.rows).distribution.probs[:, 1]
"""


def test_a_model_is_saved_after_ppo_overshoots_and_an_evaluation_is_caught(here, no_figures):
    (here / "a.py").write_text(HABITS)
    agents = ["a.py:Mine", "a.py:Mine(evaluate=True)"]
    with pytest.raises(fairgym.RunsFailed, match=r"1 of 4.*\n.*evaluate.*do not follow its policy"):
        fairgym.compare(agents=agents, lam=0, seeds=1, steps=600, jobs=1, out="out")
    assert (here / "model.zip").exists()


def test_the_callers_generators_and_temporary_folder_are_left_alone(here, no_figures, monkeypatch):
    import torch

    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    (here / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(here / "tmp"))
    before = states()
    fairgym.run_study(small_study(agents=["dqn"]), "out", jobs=1)
    assert states() == before and not list(here.glob("tmp/SB3*"))
