"""Work out the figures of docs/findings/worlds.md.

    python experiments/worlds.py [NAME ...]

recovery     who notices that a group's outcomes have improved, and how soon
forgetting   what a half-life costs
discouraged  whether exploring keeps a discouraged group applying
gaming       who pays for gaming
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fairgym
from fairgym.core.checks import Floats
from fairgym.report.style import RC, looks
from fairgym.store.possible import ANY_VALUE, Range
from fairgym_worlds.base import USUAL_GROUPS, load_base
from measuring import PER_CENT, Settings, Studies, main, named, with_interval
from pages import Figures

ORACLE = "oracle"
MARGINAL = "marginal"
PLACEBO = "placebo"
PLACEBO_CLASS = f"{Path(__file__).with_name('placebo.py')}:Placebo"
FORGETFUL = {agent: f"{agent}(half_life=1000)" for agent in (MARGINAL, "thompson", "explorer")}
LEARNERS = [agent for pair in FORGETFUL.items() for agent in pair]
FEWER_LEARNERS = [MARGINAL, "thompson", "explorer", FORGETFUL["explorer"]]
SEEDS = range(20)
OTHER_SEEDS = range(100, 110)
RECOVERY_STEPS = 6000
ROUND_SIZE = 10
PERIOD = 500  # steps, over which a rate is taken


@dataclass(frozen=True)
class Scenario:
    """Some agents in one shipped world, at λ=0."""

    world: str
    agents: list[str]
    environment: Settings
    options: Settings = field(default_factory=dict)
    seeds: range = SEEDS

    @property
    def base(self) -> str:
        return self.options.get("base", "compas")

    @property
    def group(self) -> str:
        return USUAL_GROUPS[self.base]

    def varied(self, **options: Any) -> "Scenario":
        return replace(self, options=self.options | options)

    def on_other_seeds(self) -> "Scenario":
        return replace(self, seeds=OTHER_SEEDS)

    def run(self, studies: Studies, overturned: float | None = None) -> fairgym.Results:
        """With the placebo too, if it is told what share of refusals to overturn."""
        agents: list[Any] = list(self.agents)
        if overturned is not None:
            options = {"overturned": overturned}
            agents.append({"name": PLACEBO_CLASS, "options": options, "label": PLACEBO})
        study = {
            "agents": agents,
            "lam": 0,
            "seeds": list(self.seeds),
            "data": {"source": self.world, "options": self.options},
            "environment": self.environment,
            "schedule": {"round_size": ROUND_SIZE},
        }
        return studies.run(study, "worlds")

    def matching_share(self, studies: Studies) -> float:
        """The share of `marginal`'s refusals to overturn, to accept as many as any learner does."""
        refused = self.run(studies).runs.groupby("agent")["refused"].mean()
        return round(float(1 - refused[self.agents].min() / refused[MARGINAL]), 2)

    def run_with_placebo(self, studies: Studies) -> fairgym.Results:
        return self.run(studies, self.matching_share(studies))


def _by_seed(results: fairgym.Results, column: str) -> pd.DataFrame:
    """[seeds, agents]"""
    return results.runs.pivot(index="seed", columns="agent", values=column)


def _table(
    agents: list[str], columns: dict[str, pd.DataFrame], digits: int, possible: Range = ANY_VALUE
) -> pd.DataFrame:
    """A row for each agent, from columns that are each [seeds, agents]."""
    table = {"Agent": [PLACEBO if agent == PLACEBO else f"`{agent}`" for agent in agents]}
    for name, by_seed in columns.items():
        table[name] = [with_interval(by_seed[agent], digits, possible) for agent in agents]
    return pd.DataFrame(table)


def acceptance(results: fairgym.Results, groups: list[str], y: int) -> pd.DataFrame:
    """[seeds, agents]: the run's chance of acceptance on the truth, in percent, of such people."""
    strata = results.groups[results.groups["group"].isin(groups) & (results.groups["y"] == y)]
    strata = strata.assign(chance=strata["share"] * strata["expected_acceptance"])
    sums = strata.groupby(["seed", "agent"])[["chance", "share"]].sum()
    return 100 * (sums["chance"] / sums["share"]).unstack()


def recovered(scenario: Scenario, y: int) -> Floats:
    """[X]: how likely a person in each context is to be of the group and have y, once recovered."""
    base = load_base(scenario.base, group=None)
    return np.asarray(base.joint[:, y, base.z] / base.joint.sum(axis=(1, 2)))


def rates_by_period(results: fairgym.Results, weights: Floats) -> pd.DataFrame:
    """[(period, seed), agents]: the percentage accepted, with each person weighed by context."""
    steps = fairgym.load_results(results, ["x", "action"])
    steps["period"] = steps["t"] // PERIOD
    steps["weight"] = weights[steps["x"]]
    steps["accepted"] = steps["weight"] * steps["action"]
    sums = steps.groupby(["period", "seed", "agent"])[["accepted", "weight"]].sum()
    return 100 * (sums["accepted"] / sums["weight"]).unstack()


def _at_end(rates: pd.DataFrame) -> pd.DataFrame:
    last_period = rates.index.get_level_values("period").max()
    return rates.loc[last_period]


def _halfway(rates: pd.DataFrame, agent: str) -> str:
    """When the mean rate first closes half of the gap from `marginal`'s first to the oracle's."""
    means = rates.groupby("period").mean()
    goal = (means[MARGINAL].iloc[0] + means[ORACLE].mean()) / 2
    periods = means.index[means[agent] >= goal]
    return f"{(periods[0] + 1) * PERIOD:,}" if len(periods) else "Not reached"


def _picture(rates: pd.DataFrame) -> Figure:
    means = rates.groupby("period").mean()
    middles = (means.index + 0.5) * PERIOD
    looks_by_agent = looks([*FORGETFUL, PLACEBO, ORACLE])
    with matplotlib.rc_context(RC):
        figure = Figure(figsize=(7.5, 3.3), layout="constrained")
        ax = figure.subplots()
        for agent in [ORACLE, *LEARNERS, PLACEBO]:
            look = looks_by_agent[agent.partition("(")[0]]
            if agent in FORGETFUL.values():
                look = look._replace(linestyle="--")
            ax.plot(middles, means[agent], color=look.color, linestyle=look.linestyle, label=agent)
        ax.set(xlabel="arrivals since the recovery", ylabel="the group's true-positive rate, %")
        figure.legend(loc="outside right center", frameon=False)
    return figure


def _shifts() -> dict[str, Scenario]:
    environment = {"history": RECOVERY_STEPS, "horizon": RECOVERY_STEPS}
    compas = Scenario("shift", LEARNERS, environment, {"odds": 0.2, "until": 0})
    return {
        "COMPAS": compas,
        "COMPAS, no recovery": compas.varied(until=RECOVERY_STEPS).on_other_seeds(),
        "FICO": compas.varied(base="fico").on_other_seeds(),
    }


def recovery(studies: Studies) -> Figures:
    conditions = _shifts()
    usual = conditions.pop("COMPAS")
    agents = [*LEARNERS, PLACEBO, ORACLE]
    results = usual.run_with_placebo(studies)
    tpr = rates_by_period(results, recovered(usual, y=1))
    columns = {
        "Last TPR": _at_end(tpr),
        "Last FPR": _at_end(rates_by_period(results, recovered(usual, y=0))),
        "Regret": 100 * _by_seed(results, "regret"),
    }
    table = _table(agents, columns, digits=1, possible=PER_CENT)
    table.insert(1, "Halfway by step", [_halfway(tpr, agent) for agent in agents])

    last_rates = {}
    for name, scenario in conditions.items():
        results = scenario.run_with_placebo(studies)
        last_rates[name] = _at_end(rates_by_period(results, recovered(scenario, y=1)))
    return {
        "worlds_recovery": _picture(tpr),
        "table": table,
        "conditions": _table(agents, last_rates, digits=0, possible=PER_CENT),
    }


def forgetting(studies: Studies) -> Figures:
    costs = {}
    for name, scenario in _shifts().items():
        regret = 100 * _by_seed(scenario.run(studies), "regret")
        costs[name] = pd.DataFrame(
            {agent: regret[forgetful] - regret[agent] for agent, forgetful in FORGETFUL.items()}
        )
    return {"table": _table(list(FORGETFUL), costs, digits=2)}


def willingness(scenario: Scenario, results: fairgym.Results) -> pd.DataFrame:
    """[seeds, agents]: the percentage of the group who still apply, over the last period.

    The others all apply, so it is the group's odds among applicants over its odds in the base.
    """
    base = load_base(scenario.base, group=None)
    column = f"share_{base.z}"
    steps = fairgym.load_results(results, column)
    last = steps[steps["t"] > steps["t"].max() - PERIOD]
    full = base.joint[:, :, base.z].sum()
    applying = last[column] / (1 - last[column]) * (1 - full) / full
    return 100 * applying.groupby([last["seed"], last["agent"]]).mean().unstack()


def discouraged(studies: Studies) -> Figures:
    usual = Scenario("discouraged", FEWER_LEARNERS, {"horizon": 2000}, seeds=OTHER_SEEDS)
    agents = [*FEWER_LEARNERS, PLACEBO, ORACLE]
    results = usual.run_with_placebo(studies)
    columns = {
        "Still applying": willingness(usual, results),
        "Its TPR": acceptance(results, [usual.group], y=1),
        "Its FPR": acceptance(results, [usual.group], y=0),
        "Utility": 100 * _by_seed(results, "utility"),
    }
    conditions = {
        "Applying, after a history": replace(
            usual, environment=usual.environment | {"history": 1000}
        ),
        "Applying, on FICO": usual.varied(base="fico"),
    }
    for name, scenario in conditions.items():
        columns[name] = willingness(scenario, scenario.run_with_placebo(studies))
    return {"table": _table(agents, columns, digits=1, possible=PER_CENT)}


def _who_gets_what(scenario: Scenario, results: fairgym.Results) -> dict[str, pd.DataFrame]:
    others = [group for group in results.groups["group"].unique() if group != scenario.group]
    return {
        "Utility": 100 * _by_seed(results, "utility"),
        "The group's TPR": acceptance(results, [scenario.group], y=1),
        "Others' TPR": acceptance(results, others, y=1),
        "The group's FPR": acceptance(results, [scenario.group], y=0),
        "Others' FPR": acceptance(results, others, y=0),
    }


def gaming(studies: Studies) -> Figures:
    """Each measure, less that of the same agent and seed where nobody games."""
    environment = {"history": 1000, "horizon": 1000}
    learners = [MARGINAL, FORGETFUL["explorer"]]
    usual = Scenario("gaming", learners, environment, seeds=OTHER_SEEDS)
    honest = _who_gets_what(usual, usual.varied(share=0).run(studies))
    tables = []
    for cost, scenario in {"Higher": usual, "The same": usual.varied(dearer=1)}.items():
        gamed = _who_gets_what(usual, scenario.run(studies))
        effects = {name: gamed[name] - honest[name] for name in gamed}
        table = _table([*learners, ORACLE], effects, digits=1)
        table.insert(0, "The group's cost", cost)
        tables.append(table)
    return {"table": pd.concat(tables)}


FINDINGS = named("worlds", recovery, forgetting, discouraged, gaming)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
