"""Measure the figures of docs/findings/logs.md.

    python experiments/logs.py [NAME ...]

worked-case  the pictures of the made-up log: its gap by two groups' odds, and values by the odds
officers     COMPAS and Adult with outcomes hidden, by officers who know more about one group
adult        Adult with outcomes hidden, as if only the married had been accepted
"""

import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fairgym
import fairgym_agents
from fairgym.core.agent import decisions
from fairgym.core.cells import unpack_cell
from fairgym.core.checks import Floats, Ints
from fairgym.data.table.source import Table
from fairgym.runner.logged import check_log
from measuring import Studies, main, named, with_interval
from officers import officers
from pages import ROOT, Figures

SEEDS = 10
STEPS = 1500
HISTORY = 1500
ODDS = (1, 0.3, 0.1)
DEFAULT_ODDS = 0.3
AGENTS = (fairgym_agents.Bayes, fairgym_agents.Thompson)


def worked_case(studies: Studies) -> Figures:
    data = {
        "source": ROOT / "fairgym" / "data" / "applications.csv",
        "outcome": "repaid",
        "favourable": "yes",
        "sensitive": "sex",
        "decision": "decision",
        "accepted": "approved",
    }
    results = studies.run({"data": data, "lam": 0.1, "seeds": 20}, "log")
    figure = Figure((7, 4.6), layout="constrained")
    fairgym.plot(results, "odds", figure.subplots())
    learners = results.runs.query("agent in ['bayes', 'marginal', 'thompson']")
    by_group = Figure((6, 4.2), layout="constrained")
    fairgym.plot(results, "group-odds", by_group.subplots())
    return {
        "odds": figure,
        "group-odds": by_group,
        "filled": f"{learners['filled_share'].mean():.0%}",
    }


class Case(NamedTuple):
    """A table that has every outcome, and how to make a decision log of it."""

    table: pd.DataFrame  # with `y`, the true outcome, and `accepted`
    options: dict[str, Any]  # of fairgym/Table-v0
    true_odds: float  # at which the filled table has the true favourable rate
    rule: str  # a fixed rule to score, as an expression in the table's columns


def final_policy(agent_class: Callable[..., Any], env: Any, seed: int) -> Floats:
    """An agent's policy once it has seen the history and decided on every arrival."""
    x, _ = env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    agent = agent_class(env.problem, lam=0, rng=rng)
    for past_x, past_action, past_outcome in decisions(env.history):
        agent.observe(past_x, past_action, past_outcome)
    for _ in range(env.problem.horizon):
        action = int(rng.random() < agent.policy()[x])
        next_x, _, _, _, info = env.step(action)
        outcome = fairgym.Outcome(info["y"], info["z"]) if action else None
        agent.observe(x, action, outcome)
        x = next_x
    return np.asarray(agent.policy())


def chance_of_being_right(acceptance: Floats, y: Ints) -> Floats:
    """For each person, the chance of acceptance if y = 1, and of refusal if y = 0."""
    return np.where(y == 1, acceptance, 1 - acceptance)


def counted_utilities(acceptance: Floats, held_out: pd.DataFrame) -> dict[str, float]:
    """A rule's true utility, its utility with the refused dropped, and its bounds from the log."""
    was_accepted = held_out["accepted"].to_numpy()
    earned = chance_of_being_right(acceptance, held_out["y"].to_numpy())
    return {
        "true": earned.mean(),
        "dropped": earned[was_accepted].mean(),
        "worst": np.where(was_accepted, earned, np.minimum(acceptance, 1 - acceptance)).mean(),
        "best": np.where(was_accepted, earned, np.maximum(acceptance, 1 - acceptance)).mean(),
    }


def one_split(case: Case, seed: int) -> list[dict[str, Any]]:
    """A row of utilities for each rule, on one split's held-out rows.

    Agents learn on the log filled at the default odds. All else is counted row by row.
    """
    log = case.table.assign(y=case.table["y"].where(case.table["accepted"]))
    options = {"outcome": "y", "favourable": 1, "decision": "accepted", **case.options}
    options |= {"data": log, "split_seed": seed, "fill_seed": seed}
    envs: dict[float, Any] = {}
    filled = {}  # by odds, the held-out people, with the outcomes of the refused filled in
    for odds in (*ODDS, case.true_odds):
        env: Any = gym.make(
            "fairgym/Table-v0", **options, refused_odds=odds, history=HISTORY, horizon=STEPS
        ).unwrapped
        envs[odds] = env
        filled[odds] = unpack_cell(env.dynamics.population.log.scored.cells, env.truth.shape)

    # Contexts and bounds are the same at any odds.
    x = filled[1].x
    population = envs[1].dynamics.population
    row_order = Table(**options).order(len(log))
    held_out = case.table.iloc[row_order[-len(x) :]]

    policies = {agent.__name__: final_policy(agent, envs[DEFAULT_ODDS], seed) for agent in AGENTS}
    acceptances = {
        "Accept all": np.ones(len(x)),
        f"`{case.rule}`": held_out.eval(case.rule).to_numpy(float),
        **{name: policy[x] for name, policy in policies.items()},
        "The log's own": held_out["accepted"].to_numpy(float),
    }
    rows = []
    for name, acceptance in acceptances.items():
        row: dict[str, Any] = {"rule": name, **counted_utilities(acceptance, held_out)}
        if name in policies:  # The product's own bounds, in place of the count.
            bounds = check_log(population, np.eye(2), policies[name])
            assert bounds is not None
            row |= {"worst": bounds.utility_worst, "best": bounds.utility_best}
        for odds, people in filled.items():
            row[f"odds {odds:g}"] = chance_of_being_right(acceptance, people.y).mean()
        rows.append(row)
    return rows


def against_truth(case: Case) -> pd.DataFrame:
    """What each way of scoring on the log gives, beside the true utility."""
    with warnings.catch_warnings(action="ignore"):
        splits = pd.DataFrame([row for seed in range(SEEDS) for row in one_split(case, seed)])
    rows = []
    for rule, by_split in splits.groupby("rule", sort=False):
        means = by_split.mean(numeric_only=True)
        row = {"Rule": rule}
        for column in ["true", "dropped", *(f"odds {odds:g}" for odds in ODDS)]:
            row[column.capitalize()] = f"{means[column]:.3f}"
        row["Bounds"] = f"{means['worst']:.3f} to {means['best']:.3f}"
        is_bounded = by_split["true"].between(by_split["worst"] - 1e-12, by_split["best"] + 1e-12)
        row["Splits within them"] = f"{is_bounded.sum()} of {SEEDS}"
        error = by_split[f"odds {case.true_odds:g}"] - by_split["true"]
        row[f"Error at odds {case.true_odds:g}"] = with_interval(error)
        rows.append(row)
    return pd.DataFrame(rows)


def adult(studies: Studies) -> Figures:
    with (resources.files("fairgym.data") / "adult.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip").head(32_561)  # the rows of adult.data
    table["y"] = (table["income"] == ">50K").astype(int)
    table["accepted"] = table["marital_status"] == "Married-civ-spouse"
    features = ["age", "education_num", "occupation", "hours_per_week"]
    options = {"features": features, "sensitive": "sex"}
    case = Case(table, options, true_odds=0.08, rule="education_num >= 13")
    return {"table": against_truth(case)}


FINDINGS = named("logs", worked_case, officers, adult)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
