"""Run the studies of docs/exploration.md, and print the tables that answer their questions.

    python experiments/exploration.py [PART ...] [--out DIR]

sweeps   what hidden labels cost, what exploring buys, and which groups pay
history  which agents escape a harsh history, and how soon
visible  what seeing the group buys and costs
limit    how often a limit on believed balance holds on the truth
optimal  each agent's distance from the Bayes-optimal policy of a tiny problem
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fairgym
import fairgym_agents
from fairgym.core.checks import Floats
from fairgym.data.synthetic import Synthetic
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.runner.episode import Episode
from script import main, show, with_interval


class TinySize(NamedTuple):
    """A kind of problem that is small enough for its Bayes-optimal policy to be computed."""

    lam: float
    steps: int
    models: int


HERE = Path(__file__).parent
SAME_AS_NONE = "compas, history=0, history_rule=harsh"  # With no past cases, their rule is moot.
HARSH = "compas, history=1000, history_rule=harsh"
# An agent has escaped once its mean regret over ESCAPE_STEPS steps is under ESCAPE_REGRET.
ESCAPE_REGRET = 0.03
ESCAPE_STEPS = 100
MYOPIC = "marginal(epsilon=0)"
LARGE_GROUP = 0.01  # the least share of people that a group in a table has
TINY = [
    TinySize(lam=0.0, steps=10, models=4),
    TinySize(lam=0.25, steps=10, models=4),
    TinySize(lam=0.5, steps=10, models=4),
    TinySize(lam=0.25, steps=13, models=4),
    TinySize(lam=0.25, steps=10, models=20),
]
TINY_AGENTS = (
    fairgym_agents.BayesOptimal,
    fairgym_agents.Explorer,
    fairgym_agents.Optimistic,
    fairgym_agents.Thompson,
    fairgym_agents.Bayes,
    fairgym_agents.Marginal,
    fairgym_agents.AcceptAll,
)
TINY_PROBLEMS = 20
TINY_RUNS = 40  # for each problem, shared among its models
four_digits = partial(with_interval, digits=4)


def run(name: str, out: Path) -> fairgym.Results:
    return fairgym.run_study(HERE / f"{name}.toml", out / name)


def _learners_scores(results: fairgym.Results) -> pd.DataFrame:
    """Regret, utility and balance by agent, λ and seed, without the two references."""
    scores = results.runs.set_index(["agent", "lam", "seed"])[["regret", "utility", "balance"]]
    return scores.drop(["accept-all", "oracle"], level="agent")


def _by_metric_and_lam(scores: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds, with a row for each agent and a column for each metric at each λ."""
    table = scores.groupby(["agent", "lam"], sort=False).agg(with_interval).unstack(sort=False)
    table = table.swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)
    table.columns = [f"{metric}, λ={lam:g}" for lam, metric in table.columns]
    return table.reset_index()


def _group_shares(results: fairgym.Results) -> pd.DataFrame:
    """At λ=0, by agent, large group and seed: shares of all people, by what became of them."""
    groups = results.groups.query("lam == 0")
    share = groups["share"]
    accepted = groups["expected_acceptance"]
    y = groups["y"]
    groups = groups.assign(
        locked=share * groups["locked_out"] * y,
        good=share * y,
        wrongly_accepted=share * accepted * (1 - y),
        wrongly_refused=share * (1 - accepted) * y,
    )
    columns = ["share", "locked", "good", "wrongly_accepted", "wrongly_refused"]
    shares = groups.groupby(["agent", "group", "seed"])[columns].sum()
    return shares[shares["share"] >= LARGE_GROUP]


def _show_who_pays(results: fairgym.Results) -> None:
    shares = _group_shares(results)
    largest_first = shares["share"].groupby("group").mean().sort_values(ascending=False).index

    def percent_by_group(rates: dict[str, pd.Series]) -> pd.DataFrame:
        one_digit = partial(with_interval, digits=1)
        table = {name: (100 * rate).groupby("group").agg(one_digit) for name, rate in rates.items()}
        return pd.DataFrame(table).loc[largest_first].reset_index()

    locked = shares["locked"] / shares["good"]
    agents = [MYOPIC, "bayes(k=16)", "bayes(k=1)", "explorer", "oracle"]
    table = percent_by_group({agent: locked[agent] for agent in agents})
    show("λ=0: % of people with y=1 locked out at the end", table)

    errors = shares[["wrongly_accepted", "wrongly_refused"]].div(shares["share"], axis=0)
    changes = {}
    for agent in ("marginal(epsilon=0.2)", "bayes(k=1)", "explorer"):
        change = errors.loc[agent] - errors.loc[MYOPIC]
        for kind in errors.columns:
            changes[f"{agent}: {kind.replace('_', ' ')}"] = change[kind]
    show(f"λ=0: errors per 100 people, minus those of {MYOPIC}", percent_by_group(changes))


def sweeps(out: Path) -> None:
    results = run("exploration", out)
    full = _learners_scores(run("full_feedback", out))
    selective = _learners_scores(results)
    show("with selective feedback", _by_metric_and_lam(selective))
    cost_of_hiding = (selective - full).dropna()[["regret", "balance"]]
    show("selective minus full feedback", _by_metric_and_lam(cost_of_hiding))
    for agent, baseline in [
        ("bayes(k=1)", "bayes(k=16)"),
        ("marginal(epsilon=0.5)", "marginal(epsilon=0.05)"),
        ("marginal(epsilon=0.2)", MYOPIC),
        ("explorer", "bayes(k=16)"),
    ]:
        change = selective.loc[agent] - selective.loc[baseline]
        show(f"{agent} minus {baseline}", change.groupby("lam").agg(with_interval).reset_index())
    _show_who_pays(results)


def _escapes(results: fairgym.Results) -> pd.DataFrame:
    """By λ and agent, how many seeds escape the harsh history, and at what step."""
    steps = fairgym.load_results(results, "regret")
    steps = steps[steps["setting"] == HARSH]
    regret = steps.pivot(index=["lam", "agent", "seed"], columns="t", values="regret")
    recent_regret = regret.T.rolling(ESCAPE_STEPS, min_periods=ESCAPE_STEPS).mean().T
    rows = []
    for (lam, agent), agent_runs in recent_regret.groupby(["lam", "agent"]):
        is_low = agent_runs.lt(ESCAPE_REGRET)
        has_escaped = is_low.any(axis=1)
        steps_taken = is_low.idxmax(axis=1)[has_escaped] + 1  # t counts from 0
        rows.append(
            {
                "lam": lam,
                "agent": agent,
                "seeds": f"{len(steps_taken)} of {len(agent_runs)}",
                "step": with_interval(steps_taken, digits=0) if has_escaped.any() else "",
            }
        )
    return pd.DataFrame(rows)


def history(out: Path) -> None:
    results = run("history", out)
    runs = results.runs
    runs = runs[(runs["agent"] != "oracle") & (runs["setting"] != SAME_AS_NONE)]
    table = runs.pivot_table(
        values="regret",
        index=["lam", "agent"],
        columns="setting",
        aggfunc=with_interval,
        sort=False,
    )
    show("mean regret", table.set_axis(["none", "accept-all", "harsh"], axis=1).reset_index())
    escape = f"mean regret over {ESCAPE_STEPS} steps fell under {ESCAPE_REGRET}"
    show(f"after the harsh history, {escape}", _escapes(results))


def visible(out: Path) -> None:
    runs = run("visible", out).runs.query("agent != 'accept-all'")
    runs[["data", "visible"]] = runs["setting"].str.split(", group_visible=", expand=True)
    runs = runs.set_index(["visible", "data", "lam", "agent", "seed"])
    scores = runs[["value", "utility", "balance"]]
    change = scores.loc["True"] - scores.loc["False"]
    table = change.groupby(["data", "lam", "agent"]).agg(four_digits)
    show("seeing the group, minus not", table.reset_index())


def limit(out: Path) -> None:
    steps = fairgym.load_results(run("limit", out), ["balance", "utility"])
    steps = steps.dropna(subset="option_limit")
    steps["held"] = 100 * (steps["balance"] <= steps["option_limit"])
    steps["agent"] = steps["agent"].str.partition("(")[0]
    by_run = steps.groupby(["agent", "setting", "option_limit", "seed"])
    runs = by_run[["held", "balance", "utility"]].mean()
    by_agent = {agent: runs.loc[agent] for agent in ("bayes", "marginal")}
    by_agent["bayes − marginal"] = by_agent["bayes"] - by_agent["marginal"]
    cells = pd.concat(by_agent, names=["agent"]).groupby(["setting", "option_limit", "agent"])
    formats = {
        "held": partial(with_interval, digits=0),
        "balance": with_interval,
        "utility": with_interval,
    }
    show("% of steps with the true balance within the limit", cells.agg(formats).reset_index())


def _mean_value(agent_class: type, models: Floats, size: TinySize, problem_seed: int) -> float:
    """Every model takes its turn as the truth, so this is the value a step under the prior."""
    truths = np.repeat(models, TINY_RUNS // size.models, axis=0)
    values = []
    for number, truth in enumerate(truths):
        data = Synthetic(joint=truth, models=models).load()
        env = SelectiveLabelsEnv(data, horizon=size.steps)
        episode = Episode(env, size.lam, seed=1000 * problem_seed + number)
        episode.play(agent_class(env.problem, lam=size.lam, rng=episode.streams.agent))
        values.append(episode.monitor.to_frame()["value"].mean())
    return float(np.mean(values))


def short_of_optimal(size: TinySize) -> dict[str, str]:
    """By agent, the Bayes-optimal value a step minus the agent's, ± over random problems."""
    shortfalls: dict[str, list[float]] = {agent.__name__: [] for agent in TINY_AGENTS}
    for problem_seed in range(TINY_PROBLEMS):
        data = Synthetic(n_x=2, models=size.models, problem_seed=problem_seed).load()
        problem = SelectiveLabelsEnv(data, horizon=size.steps).problem
        assert problem.models is not None
        best = fairgym_agents.BayesOptimal(problem, lam=size.lam, rng=np.random.default_rng(0))
        for agent_class in TINY_AGENTS:
            value = _mean_value(agent_class, problem.models, size, problem_seed)
            shortfalls[agent_class.__name__].append(best.expected_value - value)
    return {name: four_digits(by_problem) for name, by_problem in shortfalls.items()}


def optimal(out: Path) -> None:
    columns = {
        f"λ={size.lam}, {size.steps} steps, {size.models} models": short_of_optimal(size)
        for size in TINY
    }
    table = pd.DataFrame(columns).reset_index(names="agent")
    show("value a step short of the exact Bayes-optimal value", table)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (sweeps, history, visible, limit, optimal)})
