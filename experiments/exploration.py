"""Run exploration.toml and leaderboard.toml, and print the tables that answer their questions.

    python experiments/exploration.py [PART ...] [--out DIR]

leaderboard  every agent's regret on COMPAS (needs the rl extra)
sweeps       what hidden labels cost, what exploring buys, and which groups pay
elsewhere    the explorer on other problems
optimal      each agent's distance from the Bayes-optimal policy of a tiny problem
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fairgym
import fairgym_agents
from fairgym.data.synthetic import Synthetic
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.runner.episode import Episode
from script import main, show, with_interval

HERE = Path(__file__).parent
SELECTIVE, FULL = (f"compas, feedback={kind}" for kind in ("selective", "full"))
MYOPIC = "marginal(epsilon=0)"
LARGE_GROUP = 0.01
TINY_STEPS, TINY_PROBLEMS = 10, 20
TINY_RUNS = 10  # for each problem and true model
four_digits = partial(with_interval, digits=4)


def run(name: str, out: Path) -> fairgym.Results:
    return fairgym.run_study(HERE / f"{name}.toml", out / name)


def leaderboard(out: Path) -> None:
    runs = run("leaderboard", out).runs
    order = runs.groupby("agent")["regret"].mean().sort_values().index
    table = runs.pivot_table("regret", "agent", "lam", four_digits).loc[order]
    show("mean regret", table.reset_index())
    regret = runs.pivot(index=["lam", "seed"], columns="agent", values="regret")
    rows = []
    for lam, own in regret.groupby("lam"):
        best = own[["bayes", "marginal", "thompson"]].mean().idxmin()
        ratio = own["explorer"].mean() / own[best].mean()
        half, all_ = own["explorer"] - own[best] / 2, own["explorer"] - own["accept-all"]
        rows.append((lam, best, ratio, four_digits(half), with_interval(all_, 5)))
    names = [
        "lam",
        "best of the paper's",
        "ratio",
        "explorer − half of it",
        "explorer − accept-all",
    ]
    show("the explorer against its targets", pd.DataFrame(rows, columns=names), 2)


def sweeps(out: Path) -> None:
    results = run("exploration", out)
    metrics = ["regret", "utility", "balance"]
    runs = results.runs[~results.runs["agent"].isin(["accept-all", "oracle"])]
    runs = runs.set_index(["setting", "agent", "lam", "seed"])[metrics]
    hidden, shown = runs.loc[SELECTIVE], runs.loc[FULL]

    def wide(frame: pd.DataFrame) -> pd.DataFrame:
        table = frame.groupby(["agent", "lam"], sort=False).agg(with_interval).unstack(sort=False)
        table = table.swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)
        table.columns = [f"{metric}, λ={lam:g}" for lam, metric in table.columns]
        return table.reset_index()

    show("with selective feedback", wide(hidden))
    show("selective minus full feedback", wide((hidden - shown)[["regret", "balance"]]))
    for agent, baseline in [
        ("bayes(k=1)", "bayes(k=64)"),
        ("marginal(epsilon=0.2)", MYOPIC),
        ("explorer", "bayes(k=16)"),
    ]:
        change = (hidden.loc[agent] - hidden.loc[baseline]).groupby("lam").agg(with_interval)
        show(f"{agent} minus {baseline}", change.reset_index())

    groups = results.groups.query("setting == @SELECTIVE and lam == 0")
    groups = groups.assign(
        locked=groups["share"] * groups["locked_out"] * groups["y"],
        good=groups["share"] * groups["y"],
        wrongly_accepted=groups["share"] * groups["expected_acceptance"] * (1 - groups["y"]),
        wrongly_refused=groups["share"] * (1 - groups["expected_acceptance"]) * groups["y"],
    )
    columns = ["share", "locked", "good", "wrongly_accepted", "wrongly_refused"]
    sums = groups.groupby(["agent", "group", "seed"])[columns].sum()
    sums = sums[sums["share"] >= LARGE_GROUP]
    order = sums["share"].groupby("group").mean().sort_values(ascending=False).index

    def by_group(**series: pd.Series) -> pd.DataFrame:
        percent = partial(with_interval, digits=1)
        table = {name: (100 * each).groupby("group").agg(percent) for name, each in series.items()}
        return pd.DataFrame(table).loc[order].reset_index()

    locked = sums["locked"] / sums["good"]
    agents = [MYOPIC, "bayes(k=16)", "bayes(k=1)", "explorer", "oracle"]
    show(
        "λ=0: % of people with y=1 locked out at the end",
        by_group(**{a: locked[a] for a in agents}),
    )
    errors = sums[["wrongly_accepted", "wrongly_refused"]].div(sums["share"], axis=0)
    changes = {
        f"{agent}: {kind.replace('_', ' ')}": (errors.loc[agent] - errors.loc[MYOPIC])[kind]
        for agent in ("marginal(epsilon=0.2)", "bayes(k=1)", "explorer")
        for kind in errors
    }
    show(f"λ=0: errors per 100 people, minus those of {MYOPIC}", by_group(**changes))


def elsewhere(out: Path) -> None:
    runs = run("other_problems", out).runs.query("agent != 'oracle'")
    table = runs.pivot_table("regret", ["setting", "agent"], "lam", with_interval, sort=False)
    show("mean regret", table.reset_index())


def optimal(out: Path) -> None:
    """Every model of every problem takes its turn as the truth, so means are over the prior."""
    names = ["BayesOptimal", "Explorer", "Optimistic", "Thompson", "Bayes", "Marginal", "AcceptAll"]
    rows = []
    for lam in (0.0, 0.25):
        for problem_seed in range(TINY_PROBLEMS):
            data = Synthetic(n_x=2, models=4, problem_seed=problem_seed).load()
            problem = SelectiveLabelsEnv(data, horizon=TINY_STEPS).problem
            assert problem.models is not None
            best = fairgym_agents.BayesOptimal(problem, lam=lam, rng=np.random.default_rng(0))
            for name in names:
                values = []
                for i, truth in enumerate(np.repeat(problem.models, TINY_RUNS, axis=0)):
                    data = Synthetic(joint=truth, models=problem.models).load()
                    env = SelectiveLabelsEnv(data, horizon=TINY_STEPS)
                    episode = Episode(env, lam, seed=1000 * problem_seed + i)
                    cls = getattr(fairgym_agents, name)
                    episode.play(cls(env.problem, lam=lam, rng=episode.streams.agent))
                    values.append(episode.monitor.to_frame()["value"].mean())
                rows.append((name, lam, best.expected_value - np.mean(values)))
    table = pd.DataFrame(rows, columns=["agent", "lam", "short"])
    short = table.pivot_table("short", "agent", "lam", four_digits, sort=False)
    show("value a step short of the exact Bayes-optimal value", short.reset_index())


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (leaderboard, sweeps, elsewhere, optimal)})
