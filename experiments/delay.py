"""Measure what late and wrong outcomes do, for docs/findings/delay.md and the README.

    python experiments/delay.py [NAME ...]

regret        each agent's, with no delay, with one, and where bad news comes first
who-is-hurt   whose good people are refused when bad news comes first
biased-label  whether exploring mends outcomes that are recorded wrongly for one group
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym
from fairgym.store.possible import NOT_NEGATIVE
from measuring import Settings, Studies, main, named, with_interval
from pages import Figures

SEEDS = 10
STEPS = 6000
AT_ONCE: Settings = {}
LATE: Settings = {"delay": 1000}
BAD_FIRST: Settings = LATE | {"bad_delay": 400}
STARTS: dict[str, Settings] = {"cold": {}, "history": {"history": 1000, "history_rule": "harsh"}}
RIVAL = "marginal(belief='logistic', replan_every=20, accept_first=25, pending='weigh')"
WRONGLY_BAD = 0.2  # the share of one group's good outcomes that are recorded as bad


class Data(NamedTuple):
    name: str
    source: str
    groups: tuple[str, str]  # the worse-off one first


PROBLEMS = [
    Data("COMPAS", "compas", ("Male / African-American", "Male / Caucasian")),
    Data("FICO", "fico", ("Black", "White")),
]


def _run(studies: Studies, data: Data, agents: list[str], **environment: Any) -> fairgym.Results:
    environment |= {"arrivals": "iid", "horizon": STEPS}
    study = {"data": data.source, "lam": 0, "seeds": SEEDS, "environment": environment}
    return studies.run(study | {"agents": agents}, "delay")


def _with_pending(agent: str, pending: str) -> str:
    return agent if pending == "ignore" else f"{agent}(pending='{pending}')"


def _regrets(studies: Studies, data: Data, start: Settings) -> pd.DataFrame:
    rows = []
    for name, timing, pending in [
        ("At once", AT_ONCE, "ignore"),
        ("Late; or bad news first, `wait`", LATE, "ignore"),
        ("Bad news first, `ignore`", BAD_FIRST, "ignore"),
        ("Bad news first, `weigh`", BAD_FIRST, "weigh"),
    ]:
        agents = {f"`{agent}`": _with_pending(agent, pending) for agent in ("marginal", "thompson")}
        if timing is not BAD_FIRST or pending == "weigh":
            agents |= {"Logistic `marginal`": RIVAL, "`explorer`": "explorer"}
        runs = _run(studies, data, list(agents.values()), **timing, **start).runs
        regrets = runs.pivot(index="seed", columns="agent", values="regret")
        row = {
            column: with_interval(regrets[agent], possible=NOT_NEGATIVE)
            for column, agent in agents.items()
        }
        rows.append({"Outcomes": name} | row)
    return pd.DataFrame(rows).fillna("")


def regret(studies: Studies) -> Figures:
    return {
        f"{data.source}_{name}": _regrets(studies, data, start)
        for data in PROBLEMS
        for name, start in STARTS.items()
    }


def _rates(results: fairgym.Results, agent: str) -> tuple[pd.DataFrame, pd.Series]:
    """By seed: each group's true-positive rate, and the share of everyone accepted."""
    groups = results.groups[results.groups["agent"] == agent]
    accepted = (groups["share"] * groups["expected_acceptance"]).groupby(groups["seed"]).sum()
    good = groups[groups["y"] == 1]
    return good.pivot(index="seed", columns="group", values="expected_acceptance"), accepted


def who_is_hurt(studies: Studies) -> Figures:
    rows = []
    for data in PROBLEMS:
        for name, start in STARTS.items():
            waiting = _run(studies, data, ["thompson"], **LATE, **start)
            rates_waiting, accepted_waiting = _rates(waiting, "thompson")
            ignoring = _run(studies, data, ["thompson"], **BAD_FIRST, **start)
            rates_ignoring, accepted_ignoring = _rates(ignoring, "thompson")
            change = 100 * (rates_ignoring - rates_waiting)
            at_random = 100 * rates_waiting.mul(accepted_ignoring / accepted_waiting - 1, axis=0)
            worse_off, better_off = data.groups
            rows.append(
                {
                    "Problem": f"{data.name}, {name}",
                    "Worse-off group": with_interval(change[worse_off], digits=1),
                    "Better-off group": with_interval(change[better_off], digits=1),
                    "Difference": with_interval(change[worse_off] - change[better_off], digits=1),
                    "The placebo's difference": with_interval(
                        at_random[worse_off] - at_random[better_off], digits=1
                    ),
                }
            )
    return {"table": pd.DataFrame(rows)}


def _limit_of_learning(data: Data, wrong_by_group: dict[str, float]) -> list[float]:
    """Each group's true-positive rate, under the best policy on the recorded joint."""
    env: Any = gym.make(f"fairgym/{data.source.title()}-v0", arrivals="iid").unwrapped
    good = env.truth[:, 1]
    wrongly_bad = good * [wrong_by_group.get(group, 0) for group in env.problem.groups]
    recorded = env.truth + np.stack([wrongly_bad, -wrongly_bad], axis=1)
    rates = fairgym.solve(recorded, 0).policy @ good / good.sum(axis=0)
    return [rates[env.problem.groups.index(group)] for group in data.groups]


def _biased_label_rows(studies: Studies, data: Data) -> list[dict[str, str]]:
    worse_off, _ = data.groups
    noise = {worse_off: [0, WRONGLY_BAD]}
    rows = []
    for name, agent, environment in [
        ("`marginal`", "marginal", {}),
        ("`thompson`", "thompson", {}),
        ("`explorer`", "explorer", {}),
        ("`marginal`, shown everyone's record", "marginal", {"feedback": "full"}),
    ]:
        exact, _ = _rates(_run(studies, data, [agent], **environment), agent)
        biased, _ = _rates(_run(studies, data, [agent], label_noise=noise, **environment), agent)
        changes = [with_interval(100 * (biased - exact)[group], digits=1) for group in data.groups]
        rows.append([name, *changes])
    limits = np.subtract(
        _limit_of_learning(data, {worse_off: WRONGLY_BAD}), _limit_of_learning(data, {})
    )
    rows.append(["Any learner, in the end", *(f"{100 * change:.1f}" for change in limits)])
    columns = ["Agent", "The mislabelled group", "The other group"]
    return [{"Problem": data.name} | dict(zip(columns, row, strict=True)) for row in rows]


def biased_label(studies: Studies) -> Figures:
    rows = [row for data in PROBLEMS for row in _biased_label_rows(studies, data)]
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("delay", regret, who_is_hurt, biased_label)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
