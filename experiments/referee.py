"""Try the manual's findings under other conditions, and print docs/conditions.md.

    python experiments/referee.py [PART ...] [--out DIR]

start      what hidden labels cost, and whether accepting everyone wins, cold and after a history
exploring  what exploring buys, and which group gains least
setups     whether a limit holds on the truth, and what seeing the group is worth
paper      whether Bayes leads marginal, with full and with selective feedback
wide       whether the explorer leads on Adult and German credit
ppo        what the balance penalty does to PPO (needs the rl extra)
"""

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fairgym
from fairgym.report.estimates import estimate
from script import main, show, with_interval

BASE: dict[str, Any] = {"lam": 0.25, "seeds": 20, "steps": 2000, "arrivals": "iid"}
REPLAY = {"arrivals": "replay"}
CONDITIONS: dict[str, dict[str, Any]] = {
    "`iid`": {},
    "Smoothed truth": REPLAY,
    "Holdout truth": REPLAY | {"truth": "holdout"},
    "Smoothed, a split for each seed": REPLAY | {"split_seed": "run"},
    "Holdout, a split for each seed": REPLAY | {"truth": "holdout", "split_seed": "run"},
    "λ = 0.1": {"lam": 0.1},
    "λ = 0.5": {"lam": 0.5},
    "500 steps": {"steps": 500},
    "8,000 steps": {"steps": 8000},
    "FICO": {"data": "fico"},
}
ADULT = REPLAY | {"data": "adult"}
GERMAN = REPLAY | {"data": "german", "split_seed": "run", "steps": None}
SYNTHETIC = {"data": "synthetic", "problem_seed": "run", "arrivals": None, "steps": 100}
OTHERS: dict[str, dict[str, Any]] = {
    "200 past cases": {"history": 200},
    "3,000 past cases": {"history": 3000},
    "Synthetic, 32 contexts": SYNTHETIC | {"n_x": 32, "models": 8},
    "Synthetic, 64 models": SYNTHETIC | {"n_x": 8, "models": 64},
    "Adult": ADULT,
    "Adult, a split for each seed": ADULT | {"split_seed": "run"},
    "Adult, `iid`": {"data": "adult"},
    "Adult, a harsh history of 1,000": ADULT | {"history": 1000, "history_rule": "harsh"},
    "Adult, λ = 0.1": ADULT | {"lam": 0.1},
    "Adult, 500 steps": ADULT | {"steps": 500},
    "German credit, a split for each seed": GERMAN,
}
# Runs a list of agents under one condition. Keywords change its settings further.
Run = Callable[..., fairgym.Results]
Row = dict[str, str]


def run_condition(out: Path, condition: str, agents: list[str], **changes: Any) -> fairgym.Results:
    """The studies share a folder, and so their runs. A setting of None is left to its default."""
    settings = BASE | (CONDITIONS | OTHERS)[condition] | changes
    settings = {name: value for name, value in settings.items() if value is not None}
    return fairgym.compare(agents=agents, out=out / "referee", **settings)


def show_by_condition(
    title: str, out: Path, make_row: Callable[[Run], Row], conditions: Iterable[str]
) -> None:
    rows = []
    for condition in conditions:
        run = partial(run_condition, out, condition)
        rows.append({"condition": condition} | make_row(run))
    show(title, pd.DataFrame(rows))


def lead(results: fairgym.Results, agent: str, other: str, metric: str = "value") -> str:
    """The agent's mean minus the other's, in bold if that is clear.

    Its margin covers both the chance in the runs and the chance in who was held out.
    """
    pairs = results.differences.set_index(["agent", "other", "metric"])
    pair = pairs.loc[agent, other, metric]
    margin = np.hypot(pair["high"] - pair["difference"], pair["holdout_margin"])
    text = estimate(pair["difference"], pair["difference"] + margin, digits=3)
    return text if pair["within_noise"] else f"**{text}**"


def by_seed(results: fairgym.Results, agent: str, metric: str) -> pd.Series:
    return results.runs.set_index(["agent", "seed"]).loc[agent, metric]


def _cold_start(run: Run) -> Row:
    selective = run(["marginal", "bayes", "thompson"])
    full = run(["marginal", "bayes"], feedback="full")
    row = {}
    for agent in ("marginal", "bayes"):
        full_regret = by_seed(full, agent, "regret").sum()
        selective_regret = by_seed(selective, agent, "regret").sum()
        row[f"hidden labels' share, {agent}"] = f"{1 - full_regret / selective_regret:.0%}"
    for agent in ("marginal", "bayes", "thompson"):
        row[agent] = lead(selective, agent, "accept-all")
    return row


def _after_a_history(run: Run) -> Row:
    agents_by_rule = {
        "accept-all": ["marginal", "bayes"],
        "harsh": ["marginal", "bayes", "explorer"],
    }
    row = {}
    for rule, agents in agents_by_rule.items():
        results = run(agents, history=1000, history_rule=rule)
        for agent in agents:
            row[f"{agent}, {rule}"] = lead(results, agent, "accept-all")
    return row


def _leads_on_accept_all(run: Run) -> Row:
    agents = ["marginal", "bayes"]
    results = run(agents)
    return {agent: lead(results, agent, "accept-all") for agent in agents}


def start(out: Path) -> None:
    show_by_condition("from a cold start: value above accept-all's", out, _cold_start, CONDITIONS)
    title = "after 1,000 past cases: value above accept-all's"
    show_by_condition(title, out, _after_a_history, CONDITIONS)
    histories = ["200 past cases", "3,000 past cases"]
    show_by_condition("after other histories", out, _leads_on_accept_all, histories)


def _what_exploring_buys(run: Run) -> Row:
    pairs = [
        ("thompson", "bayes"),
        ("marginal(epsilon=0.5)", "marginal(epsilon=0.05)"),
        ("explorer", "bayes"),
    ]
    results = run([agent for pair in pairs for agent in pair])
    return {
        f"{agent} − {other}, {metric}": lead(results, agent, other, metric)
        for agent, other in pairs
        for metric in ("utility", "balance")
    }


def _errors_spared(run: Run) -> Row:
    groups = run(["thompson", "marginal"], lam=0).groups
    groups = groups.assign(
        wrong=(groups["y"] - groups["expected_acceptance"]).abs() * groups["share"]
    )
    sums = groups.groupby(["group", "agent", "seed"])[["wrong", "share"]].sum()
    error_rates = 100 * (sums["wrong"] / sums["share"]).unstack("agent")
    spared = error_rates["marginal"] - error_rates["thompson"]
    african_american = spared["Male / African-American"]
    caucasian = spared["Male / Caucasian"]
    return {
        "African-American men": with_interval(african_american, digits=1),
        "Caucasian men": with_interval(caucasian, digits=1),
        "difference": with_interval(african_american - caucasian, digits=1),
    }


def _conditions_that_keep(*settings: str) -> list[str]:
    return [name for name, changes in CONDITIONS.items() if changes.keys().isdisjoint(settings)]


def exploring(out: Path) -> None:
    show_by_condition("what exploring buys", out, _what_exploring_buys, CONDITIONS)
    title = "λ=0: errors per 100 people that Thompson spares, against marginal"
    show_by_condition(title, out, _errors_spared, _conditions_that_keep("lam", "data"))


def _limit_held(run: Run) -> Row:
    labels = {agent: f"{agent}(limit=0.1, replan_every=10)" for agent in ("bayes", "marginal")}
    results = run(list(labels.values()), lam=0, history=1000)
    steps = fairgym.load_results(results, "balance")
    steps = steps.assign(held=100 * (steps["balance"] <= 0.1)).dropna()
    row = {}
    for column, digits in (("held", 0), ("balance", 3)):
        means = steps.groupby(["agent", "seed"])[column].mean()
        for agent, label in labels.items():
            row[f"{column}, {agent}"] = with_interval(means[label], digits)
    return row


def _worth_of_seeing_the_group(run: Run) -> Row:
    blind = run(["thompson", "explorer"], group_visible=False)
    seeing = run(["thompson", "explorer"], group_visible=True)
    return {
        agent: with_interval(by_seed(seeing, agent, "value") - by_seed(blind, agent, "value"))
        for agent in ("oracle", "explorer", "thompson")
    }


def setups(out: Path) -> None:
    title = "a limit of 0.1, at λ=0 after 1,000 past cases"
    show_by_condition(title, out, _limit_held, _conditions_that_keep("lam"))
    title = "value with the group visible, minus without"
    conditions = ["Holdout, a split for each seed", "λ = 0.1", "λ = 0.5", "500 steps"]
    show_by_condition(title, out, _worth_of_seeing_the_group, conditions)


def _bayes_leads(run: Run) -> Row:
    row = {}
    for feedback, lam in itertools.product(("full", "selective"), (0, 0.25, 0.5)):
        results = run(["bayes", "marginal"], feedback=feedback, lam=lam)
        row[f"{feedback}, λ={lam}"] = lead(results, "bayes", "marginal")
    return row


def paper(out: Path) -> None:
    conditions = [
        "`iid`",
        "Holdout truth",
        "Smoothed, a split for each seed",
        "Holdout, a split for each seed",
        "500 steps",
        "FICO",
        "Synthetic, 32 contexts",
        "Synthetic, 64 models",
    ]
    show_by_condition("Bayes's value minus marginal's", out, _bayes_leads, conditions)


def _explorer_leads(run: Run) -> Row:
    rivals = ["bayes", "thompson", "marginal", "reject-all"]
    results = run(["explorer", *rivals])
    return {rival: lead(results, "explorer", rival) for rival in [*rivals, "accept-all"]}


def wide(out: Path) -> None:
    conditions = [name for name in OTHERS if name.startswith(("Adult", "German"))]
    show_by_condition("the explorer's value minus each rival's", out, _explorer_leads, conditions)


def _what_the_penalty_does(run: Run) -> Row:
    penalised = "ppo(penalty=True)"
    plain = "ppo(penalty=False)"
    results = run([penalised, plain], steps=6000)
    return {
        "balance": lead(results, penalised, plain, "balance"),
        "utility": lead(results, penalised, plain, "utility"),
        "value above accept-all's": lead(results, penalised, "accept-all"),
    }


def ppo(out: Path) -> None:
    title = "PPO over 6,000 steps: with the penalty, minus without"
    conditions = ["λ = 0.1", "Holdout, a split for each seed", "FICO"]
    show_by_condition(title, out, _what_the_penalty_does, conditions)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (start, exploring, setups, paper, wide, ppo)})
