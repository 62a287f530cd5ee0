import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
from fairgym.cli import main
from fairgym.runner.episode import Episode
from fairgym.study.schedule import Schedule
from fairgym_agents import Classifier, Explorer, Logistic, Random
from samples import AGENT, small_study

pytestmark = pytest.mark.usefixtures("here", "no_figures")


class Spy:
    """Each policy is new, and it notes what it had been told when it was asked."""

    def __init__(self, problem, *, lam, rng):
        self.n_x, self.rng, self.asked, self.told = problem.n_x, rng, [], []

    def policy(self):
        self.asked.append(len(self.told))
        return self.rng.random(self.n_x)

    def observe(self, x, action, outcome):
        self.told.append((x, action, *(outcome or (-1, -1))))


class Learner(Spy):
    observe = property()  # So it has none.

    def learn(self, env, steps):
        self.steps, self.truncations = steps, []
        x, _ = env.reset()
        self.rule = np.full(self.n_x, 0.5)
        for _ in range(steps + 7):
            x, _, _, truncated, _ = env.step(int(self.rng.random() < self.rule[x]))
            self.truncations.append(truncated)
        self.rule = np.linspace(0, 1, self.n_x)

    def policy(self):
        return self.rule


def played(cls, name="fairgym/Compas-v0", options=None, **settings):
    schedule = Schedule(settings.pop("round_size", 1), settings.pop("learn_until", None))
    episode = Episode(gym.make(name, **settings).unwrapped, 0.25, 0)
    agent = cls(episode.problem, lam=0.25, rng=episode.streams.agent, **options or {})
    episode.play(agent, schedule)
    return agent, episode


@pytest.mark.parametrize("name", ["fairgym/Compas-v0", "fairgym/Lending-v0"])
@pytest.mark.parametrize(
    ("schedule", "asked", "told"),
    [
        ({"round_size": 40}, [0, 40, 80], 100),
        ({"round_size": 3, "learn_until": 7}, [0, 3, 6, 7], 7),
        ({"round_size": 1000}, [0], 100),
        ({"learn_until": 0}, [0], 0),
        ({"round_size": 50, "learn_until": 100}, [0, 50], 100),
        ({"round_size": 50, "learn_until": 999}, [0, 50], 100),
    ],
)
def test_an_agent_is_asked_once_a_round_and_told_at_its_end(name, schedule, asked, told):
    spy, episode = played(Spy, name, horizon=100, **schedule)
    log = episode.log()
    assert spy.asked == asked and len(log) == 100 and log["utility"].notna().all()
    seen = log[["x", "action", "y"]].assign(z=log["z"].where(log["revealed"], -1))
    assert spy.told == list(seen.itertuples(index=False, name=None))[:told]
    if "Compas" in name:
        assert np.flatnonzero(log["utility"].diff() != 0).tolist() == asked
    assert not np.isnan(episode.sampled_policies()).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"horizon": 6000},
        {"horizon": 9000, "arrivals": "resample", "group_visible": True},
        {"horizon": 900, "arrivals": "shuffle", "feedback": "full", "history": 30},
    ],
)
def test_a_round_decided_at_once_is_the_round_decided_step_by_step(settings, monkeypatch):
    spy, at_once = played(Spy, round_size=450, **settings)
    monkeypatch.setattr("fairgym.runner.episode.FEWEST_AT_ONCE", np.inf)
    other, stepped = played(Spy, round_size=450, **settings)
    assert spy.told == other.told
    pd.testing.assert_frame_equal(at_once.log(), stepped.log(), check_exact=True)
    pd.testing.assert_frame_equal(at_once.monitor.groups(), stepped.monitor.groups())


def test_a_learner_has_its_loop_until_it_is_frozen():
    learner, episode = played(Learner, horizon=100, learn_until=30)
    log, truth = episode.log(), episode.monitor.unwrapped.truth
    assert learner.steps == 30 and np.flatnonzero(learner.truncations).tolist() == [29]
    assert len(log) == 100 and log["accepted_share"][:30].to_numpy() == pytest.approx(0.5)
    assert log["utility"][30:].to_numpy() == pytest.approx(fairgym.utility(learner.rule, truth))


def test_a_learner_is_refused_rounds_before_anything_runs(here):
    (here / "own.py").write_text(AGENT.replace("def observe", "def learn"))
    with pytest.raises(fairgym.InputError, match=r"own loop.*cannot take round_size"):
        fairgym.run_study(small_study(agents=["own.py:Mine"], schedule={"round_size": [1, 20]}))
    assert not (here / "results").exists()


def test_a_study_sweeps_the_schedule_and_stores_it(here):
    first = fairgym.run_study(small_study(schedule={"round_size": [1, 20], "learn_until": 59}), "a")
    plain, again = fairgym.run_study(small_study(), "b"), fairgym.run_study("a/study.toml", "c")
    pd.testing.assert_frame_equal(first.runs, again.runs)
    steps = fairgym.load_results(first).query("agent == 'thompson' and seed == 0")
    each, rounds = (own["utility"].to_numpy() for _, own in steps.groupby("setting"))
    assert len(set(rounds)) <= 4 < len(set(each))
    usual = fairgym.load_results(plain).query("agent == 'thompson' and seed == 0")
    assert each.tolist() == usual["utility"].tolist()
    final = first.runs.query("agent == 'thompson' and seed == 0")["final_utility"]
    assert final.tolist() == [each[-1], rounds[-1]]
    assert "rounds of 20" in (here / "a/report.html").read_text()


def test_the_schedule_has_flags_and_is_stated(capsys):
    line = "compare --data synthetic --agent bayes --lam 0 --seeds 2 --steps 90 --round-size"
    assert main([*line.split(), "30", "--learn-until", "60", "--verbose"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "rounds of 30" in printed and "From step 60 on, agents are told nothing" in printed
    assert main([*line.split(), "0"]) == 2 and "round_size must be" in capsys.readouterr().err


def test_a_rounds_labels_are_weighed_by_the_policy_that_drew_them():
    agent, episode = played(Logistic, horizon=500, round_size=500)
    assert agent._sample.weight.sum() == pytest.approx(episode.log()["revealed"].sum() / 0.51)
    assert np.ptp(agent.policy()) > 0.3


def test_a_trained_model_takes_over_at_the_first_round_after_accept_first():
    from sklearn.dummy import DummyClassifier

    refuses = DummyClassifier(strategy="constant", constant=0).fit([[0], [0]], [0, 1])
    options = {"model": refuses, "refit": False, "inputs": "features", "accept_first": 30}
    log = played(Classifier, options=options, horizon=100, round_size=20)[1].log()
    assert log["action"].tolist() == [1] * 40 + [0] * 60


def test_the_explorer_keeps_nothing_of_the_plans_of_past_rounds():
    agent, _ = played(Explorer, horizon=2000, round_size=1000)
    assert np.isin(agent.policy(), [0, 1]).mean() > 0.7 and (agent.policy() == 0).any()


def test_the_bad_rate_is_drawn_round_by_round():
    results = fairgym.run_study(small_study(schedule={"round_size": 20}))
    own = fairgym.load_results(results).query("agent == 'thompson'")
    (line, *_) = [x for x in fairgym.plot(results, "bad-rate").lines if len(x.get_xdata()) == 60]
    assert line.get_ydata() == pytest.approx(own.groupby("t")["bad_rate"].mean().to_numpy())
    means = results.runs.query("agent == 'thompson'")["bad_rate"]
    assert means.tolist() == pytest.approx(own.groupby("seed")["bad_rate"].mean().tolist())


def test_a_rule_that_never_learns_is_played_at_once_but_its_subclass_is_not():
    class Counting(Random):
        told = 0

        def observe(self, x, action, outcome):
            self.told += 1

    logs = []
    for cls in (Random, Counting):
        episode = Episode(gym.make("fairgym/Compas-v0", horizon=300).unwrapped, 0.25, 0)
        episode.play(agent := cls(episode.problem, lam=0.25, rng=episode.streams.agent))
        logs.append(episode.log())
    pd.testing.assert_frame_equal(*logs)
    assert agent.told == 300


def scheduled(agents, data="synthetic", environment=None, **schedule):
    study = {"lam": 0.25, "seeds": 1, "agents": agents, "data": data, "schedule": schedule}
    study["environment"] = {"horizon": 200, **(environment or {})}
    return fairgym.run_study(study, "out", jobs=1, part="1/1", progress=False)


@pytest.mark.parametrize("schedule", [{"learn_until": 0}, {"round_size": 50}])
def test_no_schedule_binds_the_oracles_in_lending(here, schedule):
    free = scheduled(["random"], "lending").runs.set_index("agent")
    results = scheduled(["random"], "lending", **schedule)
    (notes,) = results.details.notes.values()
    assert notes.truth[-1].startswith("No schedule binds an oracle")
    bound = results.runs.set_index("agent")
    oracles = ["oracle", "farsighted-oracle"]
    assert (bound.loc[oracles, "value"] == free.loc[oracles, "value"]).all()
    assert bound.loc["oracle", "regret"] == pytest.approx(0, abs=1e-9)


class NeverFits:
    def fit(self, rows, y):
        raise ValueError("these settings do not go together")

    def predict(self, rows):
        raise AssertionError


@pytest.mark.parametrize(
    ("history", "schedule"),
    [
        (0, {}),
        (0, {"learn_until": 150}),
        (0, {"round_size": 70}),
        (0, {"round_size": 70, "learn_until": 100}),
        (300, {"learn_until": 0}),
        (300, {"round_size": 200}),
    ],
)
def test_a_model_that_never_fits_fails_under_any_schedule(here, history, schedule):
    agent = {"name": "classifier", "options": {"model": NeverFits()}}
    with pytest.raises(fairgym.RunsFailed, match="do not go together"):
        scheduled([agent], environment={"history": history}, **schedule)


class Believes:
    """Accepts everyone while it learns. After that, its chance is 1 / (1 + labels believed)."""

    def __init__(self, problem, *, lam, rng):
        self.chances = np.ones(problem.n_x)

    def learn(self, env, steps):
        env = fairgym.BeliefObservation(env)
        env.reset()
        for _ in range(steps + 30):  # as a learner that finishes its batch
            if env.step(1)[3]:
                env.reset()
        labels = 1 / env.observations()[:, -3].astype(float) ** 2 - 1
        self.chances = self.chances / (1 + labels.sum())

    def policy(self):
        return self.chances


def test_a_frozen_learner_keeps_the_labels_that_it_saw(here):
    runs = scheduled([Believes], learn_until=99).runs
    frozen = fairgym.load_results("out").query("agent == 'Believes' and t >= 99")
    assert frozen["accepted_share"].to_numpy() == pytest.approx(1 / 100) and len(runs) > 2
