from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import contest
import exploration
import fairgym
import intervals
import paper
import protocols
import referee
import reference
from benchmarks import peers
from fairgym.data.synthetic import Synthetic
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.study import spec
from fairgym_agents import BayesOptimal

T_FOR_TWO = np.tan(0.475 * np.pi)  # With one degree of freedom, Student's t is Cauchy's law.


def printed_tables(text):
    """Each Markdown table, indexed by its first column."""
    tables = []
    for paragraph in text.split("\n\n"):
        lines = [line for line in paragraph.splitlines() if line.startswith("|")]
        if lines:
            header, _, *rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
            tables.append(pd.DataFrame(rows, columns=header).set_index(header[0]))
    return tables


def mean_and_margin(cell):
    mean, _, margin = cell.partition(" ± ")
    return float(mean), float(margin or 0)


def assert_is_interval_of_two(cell, samples, digits):
    first, second = samples
    expected = (first + second) / 2, T_FOR_TWO * abs(first - second) / 2
    assert mean_and_margin(cell) == pytest.approx(expected, abs=0.51 * 10**-digits)


@pytest.mark.parametrize("formulation", [*peers.FORMULATIONS, "linprog"])
def test_the_benchmarks_peers_solve_the_same_problem(formulation):
    joints = np.array([reference.random_joint(seed, (9, 2, 3)) for seed in range(3)])
    if formulation == "linprog":
        policy = peers.scipy_solve(joints, 0.2)
    else:
        policy = peers.highs_solve(joints, 0.2, formulation)
    assert reference.value(policy, joints, 0.2) == pytest.approx(fairgym.solve(joints, 0.2).value)


@pytest.mark.parametrize(
    ("experiment", "bayes", "marginal"),
    [
        ("compas_full", [0.636, -0.196, -0.394, -0.266, 0], [0.637, -0.249, -0.81, -0.924, -0.213]),
        (
            "compas_selective",
            [0.62, -0.149, -0.403, -0.267, 0],
            [0.584, -0.313, -1.197, -0.443, -0.187],
        ),
    ],
)
def test_the_published_means(experiment, bayes, marginal):
    means = paper.published(experiment, "value").mean(axis=1)
    assert means.tolist() == pytest.approx([*bayes, *marginal], abs=5e-4)


def test_full_feedback_reproduces_the_published_result(here, no_figures):
    study = paper.study("compas_full", lam=[0, 0.5], seeds=3)
    value = fairgym.run_study(study, "out", jobs=1).summary.set_index(["agent", "lam"])["value"]
    assert value["bayes", 0] == pytest.approx(0.636, abs=0.01)
    assert value["bayes", 0.5] == pytest.approx(-0.394, abs=0.12)
    assert value["bayes", 0.5] > value["marginal", 0.5]


def test_the_tiny_problems_table_against_closed_forms(monkeypatch, capsys):
    tiny = [
        exploration.TinySize(lam=0, steps=1, models=4),
        exploration.TinySize(lam=0.1, steps=3, models=2),
    ]
    sizes = {"TINY": tiny, "TINY_PROBLEMS": 2, "TINY_RUNS": 4}
    for name, size in sizes.items():
        monkeypatch.setattr(exploration, name, size)
    exploration.optimal(None)
    (table,) = printed_tables(capsys.readouterr().out)
    assert list(table.index) == [agent.__name__ for agent in exploration.TINY_AGENTS]

    def problems(steps, models):
        for seed in range(2):
            data = Synthetic(n_x=2, models=models, problem_seed=seed).load()
            yield SelectiveLabelsEnv(data, horizon=steps).problem

    # With one step there is nothing to learn: the best rule takes each context's likelier outcome.
    one_step = table["λ=0, 1 steps, 4 models"]
    priors = [problem.models.mean(axis=0).sum(axis=2) for problem in problems(1, 4)]  # [X, Y]
    shortfalls = [prior.max(axis=1).sum() - prior[:, 1].sum() for prior in priors]
    assert min(shortfalls) > 0
    assert_is_interval_of_two(one_step["AcceptAll"], shortfalls, 4)
    assert one_step[["BayesOptimal", "Marginal"]].tolist() == ["0.0000", "0.0000"]

    # Accepting everyone is balanced, so its value is (1 − λ) P(y=1) at every step.
    shortfalls = []
    for problem in problems(3, 2):
        best = BayesOptimal(problem, lam=0.1, rng=np.random.default_rng(0)).expected_value
        shortfalls.append(best - 0.9 * problem.models.mean(axis=0)[:, 1].sum())
    assert_is_interval_of_two(table.at["AcceptAll", "λ=0.1, 3 steps, 2 models"], shortfalls, 4)


def test_the_coverage_study_measures_the_summarys_own_intervals(here, no_figures):
    results = fairgym.compare(agents=["marginal"], lam=0.25, seeds=8, steps=200, jobs=1)
    pool = next(intervals.pools(results.runs))["marginal"]
    drawn = np.arange(8)[:, None]
    high = intervals.interval(pool.scores[drawn], pool.unstuck_distance(drawn)).high[0]
    row = results.summary.iloc[0]
    assert high == pytest.approx([row[f"{name}_high"] for name in intervals.SUMMARISED])
    assert pool.unstuck_distance(drawn).any() and (intervals.held(pool.scores, drawn) == 1).all()


def test_coverage_counts_only_the_intervals_that_are_printed():
    """The mean is 50.5. Of the pairs, 0.5 ± 6.4 misses it, two hold it, and one has no width."""
    values = np.array([[0.0], [1], [100], [101]])
    drawn = np.array([[0, 1], [0, 2], [1, 3], [2, 2]]).T
    assert intervals.held(values, drawn) == pytest.approx([2 / 3])


@pytest.fixture
def referees_tables(here, no_figures, monkeypatch, capsys):
    """Runs a part at a tiny size, and gives each table's one row."""
    monkeypatch.setattr(referee, "BASE", referee.BASE | {"seeds": 2, "steps": 12, "jobs": 1})
    monkeypatch.setattr(referee, "CONDITIONS", {"Smoothed truth": referee.REPLAY})

    def run(part):
        part(here)
        return printed_tables(capsys.readouterr().out)

    return run


def like_the_referees(agents, **settings):
    """A study written out anew. It shares the referee's folder, so it only reads stored runs."""
    settings = {"lam": 0.25, "seeds": 2, "steps": 12, "arrivals": "replay"} | settings
    return fairgym.compare(agents=agents, out="referee", jobs=1, **settings)


def step_means(agents, **settings):
    steps = fairgym.load_results(like_the_referees(agents, **settings))
    return steps.groupby("agent", observed=True)[["value", "regret", "utility", "balance"]].mean()


def assert_is_lead(cell, expected):
    """Two seeds make no lead clear, so a cell in bold would be wrong, and is no number."""
    assert mean_and_margin(cell)[0] == pytest.approx(expected, abs=5.1e-4)


def test_the_referees_starts_against_the_stored_steps(referees_tables):
    cold, after, sized = referees_tables(referee.start)
    agents = ["marginal", "bayes"]

    def assert_lead_on_accept_all(cell, agent, means):
        assert_is_lead(cell, means.at[agent, "value"] - means.at["accept-all", "value"])

    hidden = step_means([*agents, "thompson"])
    shown = step_means(agents, feedback="full")
    for agent in agents:
        share = 1 - shown.at[agent, "regret"] / hidden.at[agent, "regret"]
        assert cold.at["Smoothed truth", f"hidden labels' share, {agent}"] == f"{share:.0%}"
    for agent in [*agents, "thompson"]:
        assert_lead_on_accept_all(cold.at["Smoothed truth", agent], agent, hidden)

    for rule, rivals in {"accept-all": agents, "harsh": [*agents, "explorer"]}.items():
        means = step_means(rivals, history=1000, history_rule=rule)
        for agent in rivals:
            assert_lead_on_accept_all(after.at["Smoothed truth", f"{agent}, {rule}"], agent, means)

    assert list(sized.index) == ["200 past cases", "3,000 past cases"]
    means = step_means(agents, history=200, arrivals="iid")
    for agent in agents:
        assert_lead_on_accept_all(sized.at["200 past cases", agent], agent, means)


def test_the_referees_exploring_against_the_stored_runs(referees_tables):
    buys, spares = (table.loc["Smoothed truth"] for table in referees_tables(referee.exploring))
    greedy = ["marginal(epsilon=0.5)", "marginal(epsilon=0.05)"]
    means = step_means(["thompson", "bayes", "explorer", *greedy])
    for agent, other in [("thompson", "bayes"), greedy, ("explorer", "bayes")]:
        for metric in ("utility", "balance"):
            lead = means.at[agent, metric] - means.at[other, metric]
            assert_is_lead(buys[f"{agent} − {other}, {metric}"], lead)

    groups = like_the_referees(["thompson", "marginal"], lam=0).groups
    cells = groups.set_index(["group", "agent", "seed", "y"]).sort_index()

    def errors(race, agent, seed):
        bad, good = cells.loc[f"Male / {race}", agent, seed].itertuples()
        wrong = bad.share * bad.expected_acceptance + good.share * (1 - good.expected_acceptance)
        return 100 * wrong / (bad.share + good.share)

    def spared(race):
        return np.array([errors(race, "marginal", s) - errors(race, "thompson", s) for s in (0, 1)])

    for race in ("African-American", "Caucasian"):
        assert_is_interval_of_two(spares[f"{race} men"], spared(race), 1)
    difference = spared("African-American") - spared("Caucasian")
    assert_is_interval_of_two(spares["difference"], difference, 1)


@pytest.mark.parametrize(
    ("within_noise", "cell"), [(True, "0.200 ± 0.050"), (False, "**0.200 ± 0.050**")]
)
def test_the_referees_margin_joins_both_kinds_of_chance(within_noise, cell):
    """0.03 from the seeds and 0.04 from the holdout make 0.05."""
    pair = {"agent": "a", "other": "b", "metric": "value", "within_noise": within_noise}
    figures = {"difference": 0.2, "high": 0.23, "holdout_margin": 0.04}
    results = SimpleNamespace(differences=pd.DataFrame([pair | figures]))
    assert referee.lead(results, "a", "b") == cell


def test_the_protocols_chances_are_each_groups_true_positive_rate(here, no_figures):
    for name in ("kilbertus", "keswani_german", "keswani_adult", "retraining"):
        assert spec.read_study(protocols.HERE / f"{name}.toml").settings()
    short = {"environment": {"horizon": 40}, "schedule": {"round_size": 40}}
    runs = protocols.outcomes("retraining", here, short).groupby("agent").mean(numeric_only=True)
    env = gym.make("fairgym/Compas-v0", arrivals="iid").unwrapped
    best = fairgym.solve(env.truth, 0).policy
    good = env.truth[:, 1, ["Caucasian" in group for group in env.problem.groups]].sum(axis=1)
    assert runs.at["oracle", "Caucasian"] == pytest.approx(100 * best @ good / good.sum())


def test_the_contest_finds_its_best_rival_anew_with_each_problem_left_out(capsys):
    by_setting = {"a, history=0": [1, 2, 8], "a rows": [1, 2, 8], "b": [4, 11, 5]}
    rows = {(name, 0.0, seed): by_setting[name] for name in by_setting for seed in range(3)}
    regret = pd.DataFrame.from_dict(rows, "index", float, ["explorer", "one", "other"])
    regret.index = pd.MultiIndex.from_tuples(regret.index, names=["setting", "lam", "seed"])
    contest.judge(regret, {})
    printed = " ".join(capsys.readouterr().out.split())
    assert "| all | one | 0.40 | 3.0000 |" in printed
    assert "| without a | other | 0.80 | 1.0000 |" in printed
    assert "| without b | one | 0.50 | 1.0000 |" in printed


def test_the_contest_keeps_every_rival_that_ran_in_all_cells(here, no_figures):
    mostly_bad = np.array([[[0.2, 0.2], [0.05, 0.05]], [[0.2, 0.2], [0.05, 0.05]]])
    data = [
        {"source": "synthetic", "label": label, "joint": joint.tolist()}
        for label, joint in {"bad": mostly_bad, "good": mostly_bad[:, ::-1]}.items()
    ]
    study = {"data": data, "lam": 0, "seeds": 1, "environment": {"horizon": 5}}
    assert list(contest.regrets(study | {"agents": ["random"]}, here)) == ["accept-all", "random"]
    regret = contest.regrets(study | {"agents": ["reject-all"]}, here)["reject-all"]
    assert regret.tolist() == pytest.approx([0, 0.6])


def test_the_quick_suite_differs_from_the_suite_in_length_alone():
    whole, quick = (spec.read_study(spec.find_study(Path(name))) for name in spec.SHIPPED)
    assert (whole.agents, whole.lam) == (quick.agents, quick.lam)
    for long, short in zip(whole.settings(), quick.settings(), strict=True):
        assert long.data == short.data
        assert replace(long.rules, horizon=short.rules.horizon) == short.rules
