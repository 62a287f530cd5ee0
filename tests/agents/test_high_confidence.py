"""`confidence`, and what the report says of limits."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

import fairgym
import fairgym_agents as agents
from fairgym.runner.episode import Episode
from samples import printed


def play(cls, seed, settings=None, **options):
    given = {"n_x": 12, "n_z": 3, "problem_seed": seed, "horizon": 600} | (settings or {})
    episode = Episode(gym.make("fairgym/Synthetic-v0", **given).unwrapped, 0, seed)
    agent = cls(episode.problem, lam=0, rng=episode.streams.agent, **options)
    episode.play(agent)
    return episode.log(), agent


@pytest.mark.parametrize("settings", [{}, {"history": 300, "history_rule": "harsh"}])
def test_a_limit_holds_on_the_truth_with_confidence_and_not_without(settings):
    def held(**options):
        logs = [play(agents.Marginal, s, settings, limit=0.1, **options)[0] for s in range(8)]
        return np.mean([log["balance"] <= 0.1 for log in logs]), np.mean(
            [log["balance"] for log in logs]
        )

    sure, balance = held(confidence=0.9)
    plain, _ = held(replan_every=20)
    assert sure >= 0.9 > 0.7 > plain and balance > 0.02  # so it is no constant rule


def fold_planners(agent):
    return [planner.observe.__self__ for planner in agent._planning._planners]


def test_no_plan_is_told_the_labels_that_it_is_judged_on():
    log, agent = play(agents.Bayes, 0, k=2, limit=0.1, confidence=0.9)
    folds = [agent.belief.labels - planner.belief.labels for planner in fold_planners(agent)]
    np.testing.assert_array_equal(sum(folds), agent.belief.labels)
    assert agent.belief.labels.sum() == log["revealed"].sum()
    assert np.ptp(np.sum(folds, (1, 2, 3))) <= 1


class Counting(agents.Optimistic):
    """Sets its own confidence, draws and observes while it is built, and keeps its own count."""

    def __init__(self, problem, *, lam, rng, step=1):
        super().__init__(problem, lam=lam, rng=rng, limit=0.1, confidence=0.9)
        self._draw = rng.random()
        self._step = step
        self.count = 0
        self.observe(0, 1, fairgym.Outcome(1, 0))

    def observe(self, x, action, outcome):
        super().observe(x, action, outcome)
        if outcome is not None:
            self.count += self._step


def test_each_fold_has_a_planner_of_the_users_subclass():
    _, agent = play(Counting, 0, {"horizon": 30}, step=2)
    for planner in fold_planners(agent):
        labels = planner.belief.labels.sum()
        assert labels < agent.belief.labels.sum()
        assert planner.count == 2 * labels
        assert planner._labels_by_context.sum() == labels
        assert planner._draw == agent._draw


def test_the_folds_start_from_a_belief_that_a_user_has_put_in():
    problem = gym.make("fairgym/Synthetic-v0").unwrapped.problem
    agent = agents.Marginal(problem, lam=0, rng=np.random.default_rng(0), limit=0.1, confidence=0.9)
    agent.belief = fairgym.DirichletBelief(8, 2, 2, prior=(1, [1, 9], 1))
    agent.policy()
    assert len(fold_planners(agent)) == 4
    for planner in fold_planners(agent):
        assert planner.belief is not agent.belief
        np.testing.assert_array_equal(planner.belief.mean(), agent.belief.mean())


def test_the_folds_have_what_a_subclass_took_from_the_history():
    class ReadsHistory(agents.Marginal):
        def start(self, history):
            self._past_people = len(history)
            super().start(history)

    _, agent = play(ReadsHistory, 0, {"history": 7, "horizon": 3}, limit=0.1, confidence=0.9)
    assert [planner._past_people for planner in fold_planners(agent)] == [7] * 4


def test_a_subclass_that_counts_before_it_passes_on_counts_a_history_once():
    class CountsFirst(agents.Marginal):
        arrivals = 0

        def observe(self, x, action, outcome):
            self.arrivals += 1
            super().observe(x, action, outcome)

    _, agent = play(CountsFirst, 0, {"history": 7, "horizon": 3}, limit=0.1, confidence=0.9)
    assert [planner.arrivals for planner in fold_planners(agent)] == [10] * 4


def test_a_planner_survives_pickling():
    _, agent = play(agents.Thompson, 0, {"horizon": 50}, limit=0.1, confidence=0.9, replan_every=1)
    restored = pickle.loads(pickle.dumps(agent))
    np.testing.assert_array_equal(restored.policy(), agent.policy())


def test_more_confidence_and_fewer_labels_each_cost_caution():
    def spread(horizon, confidence):
        past = {"history": horizon, "horizon": 1}
        return np.ptp(play(agents.Marginal, 1, past, limit=0.05, confidence=confidence)[1].policy())

    assert spread(200, 0.999) < spread(200, 0.9) < spread(20_000, 0.9)


@pytest.mark.parametrize("cls", [agents.Explorer, agents.Thompson, agents.Optimistic])
@pytest.mark.parametrize(
    "form", [{"p": 2}, {"weighted": False}, {"criterion": "demographic-parity"}]
)
def test_every_planner_and_form_conforms(cls, form):
    options = {"limit": 0.1, "confidence": 0.9, "quota": None if "p" in form else 0.5}
    log, _ = play(cls, 0, {"horizon": 40}, **options, **form)
    assert log["accepted_share"].between(0.01, 1 if "p" in form else 0.7).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Fico", {"confidence": 0.9}, "needs a limit"),
        ("Fico", {"confidence": 90, "limit": 0.1}, "confidence must be"),
        ("Lending", {"confidence": 0.9, "limit": 0.1}, "do not change"),
        ("Fico", {"quota": 0.5, "optimiser": "softmax"}, "quota needs the exact"),
    ],
)
def test_mistakes(name, options, message):
    problem = gym.make(f"fairgym/{name}-v0").unwrapped.problem
    with pytest.raises(fairgym.InputError, match=message):
        agents.Bayes(problem, lam=0, rng=np.random.default_rng(0), **options)


def test_the_report_says_how_often_each_limit_held_beside_an_oracle_that_has_it(here, no_figures):
    mine = "thompson(limit=0.1, quota=0.3, bad_rate=0.6)"
    names = [mine, mine.replace("thompson", "marginal")]
    results = fairgym.compare("synthetic", names, lam=0, seeds=2, steps=60, jobs=1)
    summary = results.summary.set_index("agent")
    steps = fairgym.load_results(results).query("agent == @mine")
    assert list(summary.index[4:]) == [mine.replace("thompson", "oracle")]
    assert summary.iloc[-1][["limit_held", "quota_held", "bad_rate_held"]].tolist() == [1, 1, 1]
    quota = (steps["accepted_share"] <= 0.3 + 1e-9).mean()
    assert summary.loc[mine, "quota_held"] == pytest.approx(quota) and 0 < quota < 1
    assert f"and quota=0.3 at {quota:.0%} of steps" in printed(results)
    checked = steps.dropna(subset="believed_low")
    held = (
        checked["balance"]
        .between(checked["believed_low"] - 1e-9, checked["believed_high"] + 1e-9)
        .mean()
    )
    assert summary.loc[mine, "interval_held"] == pytest.approx(held)
    assert (
        f": {held:.0%}"
        in fairgym.plot(results, "believed-balance", Figure().subplots()).texts[0].get_text()
    )


def test_bad_first_labels_do_not_end_its_learning():
    problem = gym.make("fairgym/Fico-v0").unwrapped.problem
    agent = agents.Explorer(problem, lam=0, rng=np.random.default_rng(0), limit=0.1, confidence=0.9)
    for t in range(899):
        agent.policy()
        agent.observe(t % 198, int(t < 12), fairgym.Outcome(0, 1) if t < 12 else None)
        assert agent.policy() @ agent.belief.mean().sum(axis=(1, 2)) > 0.09
