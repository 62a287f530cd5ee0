"""Every agent under visible groups, other criteria, limits and a history."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import fairgym_agents as agents
from fairgym.cli import main
from fairgym.plugins.agents import catalogue
from fairgym.runner.episode import Episode
from samples import AGENT, small_study

pytestmark = pytest.mark.usefixtures("here", "no_figures")
EVERYTHING = {"group_visible": True, "history": 60, "history_rule": "harsh", "cost": 0.4}


def built(cls, lam=0.25, options=None, **settings):
    episode = Episode(gym.make("fairgym/Synthetic-v0", **settings).unwrapped, lam, 0)
    return episode, cls(episode.problem, lam=lam, rng=episode.streams.agent, **options or {})


@pytest.mark.parametrize("data", ["synthetic", "german"])
def test_every_shipped_agent_runs(data, here):
    pytest.importorskip("stable_baselines3")
    (here / "mine.py").write_text(AGENT)
    names = [name for name in catalogue() if name not in ("bayes-optimal", "farsighted-oracle")]
    names[names.index("reduction")] += "(max_iter=2)"
    names += ["bayes(limit=0.05)", "explorer(limit=0)", "thompson(belief='bootstrap')"]
    names += ["marginal(optimiser='softmax')", "ppo(belief_features=True)", "mine.py:Mine"]
    criteria = ["equal-opportunity", "demographic-parity"]
    study = {"environment": EVERYTHING | {"horizon": 25}, "scoring": {"criterion": criteria}}
    results = fairgym.run_study(
        small_study(agents=names, data=data, seeds=1, **study), jobs=1, progress=False
    )
    names += ["oracle(limit=0.05)", "oracle(limit=0)"]  # which the study adds
    assert len(results.runs) == 2 * len(names) and results.runs["tpr_gap"].notna().all()


@pytest.mark.parametrize("belief", ["dirichlet", "logistic", "bootstrap"])
def test_a_planners_belief_keeps_to_the_visible_group(belief):
    episode, agent = built(agents.Explorer, options={"belief": belief}, group_visible=True)
    possible = np.arange(16), slice(None), episode.problem.context_group
    for joint in (agent.belief.mean(), *agent.belief.sample(2, np.random.default_rng(0))):
        assert joint[possible].sum() == pytest.approx(1)


@pytest.mark.parametrize("criterion", ["equal-opportunity", "demographic-parity"])
def test_a_planner_keeps_its_limit_on_its_own_belief(criterion):
    options = {"limit": 0.02, "criterion": criterion}
    episode, agent = built(agents.Marginal, 0, options, horizon=5, history=400, group_visible=True)
    episode.play(agent)
    believed = fairgym.balance(agent.policy(), agent.belief.mean(), criterion=criterion)
    assert believed == pytest.approx(0.02)
    with pytest.raises(fairgym.InputError, match="exact optimiser"):
        built(agents.Marginal, options={"limit": 0.1, "optimiser": "projected"})


class Listens:
    start = 3  # no method

    def __init__(self, problem, *, lam, rng):
        self.heard = []

    def policy(self):
        return np.ones(8)

    def observe(self, x, action, outcome):
        self.heard.append([x, action, *(outcome or (-1, -1))])


class Starts(Listens):
    def start(self, history):
        self.given = history


def test_the_history_goes_to_start_or_else_to_observe():
    settings = {"history": 30, "history_rule": "random", "horizon": 2}
    first, listens = built(Listens, **settings)
    second, starts = built(Starts, **settings)
    first.play(listens)
    second.play(starts)
    assert listens.heard[:30] == starts.given[["x", "action", "y", "z"]].to_numpy().tolist()
    assert listens.heard[30:] == starts.heard and len(first.log()) == 2


def test_time_is_counted_from_step_0():
    episode, agent = built(agents.Marginal, 0, {"accept_first": 9}, history=500, horizon=12)
    episode.play(agent)
    assert episode.log()["utility"].diff().fillna(0).to_numpy().nonzero()[0][0] == 9
    assert agent.belief.arrivals.sum() == 512


def test_the_logistic_agent_weighs_by_the_past_rules_chances():
    """Of those seen, most were bad; but each good one stands for ten."""
    history = pd.DataFrame({"x": 0, "action": 1, "y": [0, 0, 1] * 40, "z": 0})
    accepted = []
    for chance in (1.0, 0.1):
        agent = built(agents.Logistic, 0)[1]
        agent.start(history.assign(propensity=np.where(history["y"], chance, 1)))
        accepted.append(agent.policy()[0])
    assert accepted[0] < 0.2 and accepted[1] > 0.8


def test_the_bayes_optimal_agent_plans_from_the_posterior():
    settings = {"n_x": 2, "models": 4, "horizon": 3, "history": 2000}
    episode, agent = built(agents.BayesOptimal, 0, **settings)
    episode.play(agent)
    assert agent.expected_value == pytest.approx(episode.log()["value"].mean())
    assert episode.log()["regret"].max() < 1e-9


def test_flags_and_sweeps():
    line = (
        "compare --data fico --groups all --agent oracle(limit=0) --lam 0 --seeds 1 --steps 3 "
        "--jobs 1 --criterion demographic-parity --group-visible yes --cost 0.8 --history 20 "
        "--history-rule lenient"
    )
    assert main(line.split()) == 0
    gaps = fairgym.Results("results/compare").runs.set_index("agent")["selection_gap"]
    assert gaps["oracle(limit=0)"] < 1e-9 and gaps["oracle"] > 0.4
    rules = ["harsh", [0.123456] * 8]
    environment = {"history": [0, 9], "history_rule": rules, "horizon": 3}
    results = fairgym.run_study(small_study(seeds=1, environment=environment), "out", jobs=1)
    files = results.runs.query("agent == 'thompson'").set_index("setting")["file"]
    assert files.nunique() == 3 and "synthetic, history=9, history_rule=#2" in files
    again = fairgym.run_study("out/study.toml", jobs=1)
    assert again.runs["file"].tolist() == results.runs["file"].tolist()
