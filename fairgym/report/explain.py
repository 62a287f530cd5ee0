"""In sentences, what lies behind a table: who was locked out, and what the holdout hides."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import listing
from fairgym.core.metrics import PARITY
from fairgym.data.dataset import printable
from fairgym.data.holdout import TRUTHS
from fairgym.envs.gaps import unmeasured_gaps
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE, REJECT_ALL, limits_of
from fairgym.report.panel import rows_at
from fairgym.store.details import SettingDetails
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import Verdict
from fairgym.store.results import Results
from fairgym.store.statistics import share_interval

MOST_NAMED = 8
MOST_GAP_NOTES = 3
# A group is shut out when so much of it is locked out, and less than so much of everyone else.
SHUT_OUT_SHARE = 0.95
OTHERS_SHARE = 0.75
FEWEST_HELD_OUT = 5  # people in a group, for that to mean anything
_LEAST_FLOOR = 0.0005  # A lower floor of balance would be printed as 0.000.
_CONSTANT_RULES = {ACCEPT_ALL, REJECT_ALL, "random"}


def explanations(results: Results, setting: str, lam: float, verdict: Verdict | None) -> list[str]:
    """The sentences that go under the table of one setting at one λ."""
    details = results.details.settings[setting]
    holdouts = results.details.holdouts[setting]
    runs = rows_at(results.runs, setting, lam).join(results.details.lock_outs)
    summary = rows_at(results.summary, setting, lam)
    groups = rows_at(results.groups, setting, lam)

    sentences = _unmeasured_gaps(groups, details.settings.scoring.criterion)
    sentences += _abridged(_lock_outs(results, summary, runs), "locked out most people")
    sentences += _abridged(_shut_out_groups(groups, holdouts), "shut out a group")
    sentences += _abridged(_limits_kept(results, summary), "have limits")
    if verdict and verdict.best in _CONSTANT_RULES:
        has_all_seeds = verdict.seeds == results.details.seeds
        sentences += _constant_rule_leads(verdict, details, lam, has_all_seeds)
    sentences += _filled_outcomes(details, holdouts)
    sentences += _oracles_advantage(holdouts, lam)
    sentences += _balance_floors(holdouts, details, lam)
    return sentences


def _abridged(sentences: list[str], what_the_rest_did: str) -> list[str]:
    """Of too many sentences, one for each agent, keep the first and count the rest."""
    if len(sentences) <= MOST_NAMED:
        return sentences
    kept = sentences[: MOST_NAMED - 1]
    return [*kept, f"{len(sentences) - len(kept)} more agents {what_the_rest_did}."]


def _percent(share: float) -> str:
    """A share as a percentage, which is never rounded to 0% or 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    if 0 < share < 0.01 or 0.99 < share < 1:
        return f"{share:.1%}"
    return f"{share:.0%}"


def _count_of_seeds(count: int, seeds: int, *, with_interval: bool) -> str:
    text = f"{count:,} of {seeds:,} seeds"
    if with_interval:
        low, high = share_interval(count, seeds)
        text += f" ({_percent(count / seeds)}; 95% interval {_percent(low)} to {_percent(high)})"
    return text


def _unmeasured_gaps(groups: pd.DataFrame, criterion: str) -> list[str]:
    # Decisions may move the truth, so people are absent only if no agent's run has them.
    most_present = groups.sort_values("share").drop_duplicates(["seed", "y", "z"], keep="last")
    seeds_by_sentence = Counter[str]()
    for _, strata in most_present.groupby("seed"):
        shares = strata.pivot(index="y", columns="z", values="share").to_numpy()
        names = [printable(name) for name in strata.groupby("z")["group"].first()]
        seeds_by_sentence.update(gap.sentence for gap in unmeasured_gaps(shares, names, criterion))
    n_seeds = most_present["seed"].nunique()
    sentences = []
    for sentence, count in seeds_by_sentence.most_common()[:MOST_GAP_NOTES]:
        if count != n_seeds:
            sentence += f" That is so in {count} of {n_seeds} seeds."
        sentences.append(sentence)
    return sentences


def _lock_outs(results: Results, summary: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    oracle_runs = runs[runs["agent"] == ORACLE]
    sentences = []
    for row in summary[summary["lock_out"] > 0].itertuples():
        locked_runs = runs[(runs["agent"] == row.agent) & runs["lock_out"]]
        limits = limits_of(results.details.players[row.agent].options)
        sentences.append(_lock_out(row, locked_runs, oracle_runs, limits.get("bad_rate")))
    return sentences


def _lock_out(
    row: Any, locked_runs: pd.DataFrame, oracle_runs: pd.DataFrame, bad_rate: float | None
) -> str:
    """`row` is the agent's in the summary, and `bad_rate` is its limit on that, if it has one."""
    has_interval = not np.isnan(row.lock_out_low)
    how_often = _count_of_seeds(len(locked_runs), row.seeds, with_interval=has_interval)
    earliest = int(locked_runs["since"].min())
    latest = int(locked_runs["since"].max())
    when = f"step {earliest:,}"
    if earliest != latest:
        when = f"between steps {earliest:,} and {latest:,}"
    sentences = [f"{row.agent} locked out most people in {how_often}, from {when}."]

    refusals = f"In those it refused {_percent(locked_runs['refused'].mean())} of arrivals"
    if len(oracle_runs):
        refusals += f"; the oracle refuses {_percent(oracle_runs['refused'].mean())}"
    sentences.append(f"{refusals}.")

    n_refusing_all = int((locked_runs["share"] >= SHUT_OUT_SHARE).sum())
    if n_refusing_all:
        where = "each of those"
        if n_refusing_all != len(locked_runs):
            where = _count_of_seeds(n_refusing_all, row.seeds, with_interval=True)
        sentences.append(f"In {where} it ends by refusing nearly everyone, which looks balanced.")

    if bad_rate is not None and earliest == 0:
        sentences.append(
            f"From the start it believed that no rule meets bad_rate={bad_rate:g}, and refusing "
            "brings no label that could change that. Give it accept_first=200, or a history with "
            "more labels."
        )
    return " ".join(sentences)


def _limits_kept(results: Results, summary: pd.DataFrame) -> list[str]:
    sentences = []
    for row in summary.to_dict("records"):
        limits = limits_of(results.details.players[row["agent"]].options)
        kept = []
        for name, limit in limits.items():
            share = row.get(f"{name}_held", np.nan)
            if not np.isnan(share):
                kept.append(f"{name}={limit:g} at {_percent(share)} of steps")
        if kept:
            sentences.append(f"On the truth, {row['agent']} kept {', and '.join(kept)}.")
    return sentences


def _shut_out_groups(groups: pd.DataFrame, holdouts: Holdouts) -> list[str]:
    # For each run and group, the shares of all people who are in it, and in it and locked out.
    groups = groups.assign(locked=groups["share"] * groups["locked_out"])
    sums = groups.groupby(["agent", "seed", "z", "group"], sort=False)[["share", "locked"]].sum()
    others = sums.groupby(["agent", "seed"]).transform("sum") - sums

    is_shut_out = sums["locked"] >= SHUT_OUT_SHARE * sums["share"]
    is_shut_out &= sums["share"] > 0
    is_shut_out &= others["locked"] < OTHERS_SHARE * others["share"]
    if holdouts.rows:
        is_shut_out &= sums["share"] * holdouts.rows > FEWEST_HELD_OUT - 0.5

    sentences = []
    for agent, shut_out in sums[is_shut_out].groupby("agent", sort=False):
        n_seeds = len(sums.loc[agent].groupby("seed"))
        names = [
            f"{printable(name)} ({_percent(shares.mean())} of people) "
            f"in {len(shares)} of {n_seeds} seeds"
            for name, shares in shut_out.groupby("group")["share"]
        ]
        sentences.append(
            f"{agent} shut out the group {listing(names, 3)}: at the end, {SHUT_OUT_SHARE:.0%} or "
            "more of it has next to no chance."
        )
    return sentences


def _constant_rule_leads(
    verdict: Verdict, details: SettingDetails, lam: float, has_all_seeds: bool
) -> list[str]:
    learners = [lead.agent for lead in verdict.leads if lead.agent not in _CONSTANT_RULES]
    if not learners:
        return []
    tips = []
    if not details.settings.environment.history:
        tips.append("a history (--history 1000)")
    if lam > 0:
        tips.append("a smaller λ")
    if not any("explorer" in agent for agent in learners):
        tips.append("the explorer (--agent explorer)")
    advice = ", or ".join(tips) or "more steps"
    wins = has_all_seeds and all(lead.is_clear for lead in verdict.leads)
    claim = "A constant rule wins" if wins else "No learner is ahead of a constant rule"
    return [
        f"{claim}: {verdict.best} is perfectly balanced and has nothing to learn. Try {advice}."
    ]


def _filled_outcomes(details: SettingDetails, holdouts: Holdouts) -> list[str]:
    log = details.log
    if not log or not log.filled:
        return []
    varies_by_seed = not holdouts.is_fixed and holdouts.truth in TRUTHS
    count = f"about {log.filled:,}" if varies_by_seed else f"{log.filled:,}"
    return [
        f"The outcomes of {count} of the {log.rows:,} people who are scored were filled in at "
        f"refused_odds={log.refused_odds:g}, not observed."
    ]


def _oracles_advantage(holdouts: Holdouts, lam: float) -> list[str]:
    regrets = holdouts.taught.get(lam)
    if not regrets:
        return []
    return [
        "This oracle has seen the held-out rows. The best rule for all the arriving labels has "
        f"a regret of {np.mean(regrets):.4f}."
    ]


def _balance_floors(holdouts: Holdouts, details: SettingDetails, lam: float) -> list[str]:
    floors = {
        agent: np.mean(seed_floors)
        for (floor_lam, agent), seed_floors in holdouts.floors.items()
        if floor_lam == lam
    }
    agents = [agent for agent, floor in floors.items() if floor >= _LEAST_FLOOR]
    if not agents:
        return []
    agents.sort(key=lambda agent: agent != ORACLE)  # the oracle first
    scores = listing([f"{agent} {floors[agent]:.3f}" for agent in agents], MOST_NAMED)
    among = "" if details.settings.scoring.criterion == PARITY else " within each outcome"
    return [
        f"Balance has a floor on {holdouts.rows:,} held-out rows. With the groups shuffled{among}, "
        f"which makes every rule fair, the last policies still score: {scores}."
    ]
