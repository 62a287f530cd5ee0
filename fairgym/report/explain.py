"""In sentences, what lies behind a table: who was locked out, and what the test set hides."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import listing
from fairgym.core.metrics import PARITY
from fairgym.data.dataset import printable
from fairgym.data.holdout import TRUTHS
from fairgym.envs.gaps import Unmeasured, unmeasured_gaps
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE, REJECT_ALL, limits_of
from fairgym.report.panel import rows_at
from fairgym.report.wording import Statement, joined, percent
from fairgym.store.details import SettingDetails
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import Verdict
from fairgym.store.results import Results
from fairgym.store.statistics import share_interval

MOST_NAMED = 8
MOST_IN_A_SENTENCE = 4
MOST_GAP_NOTES = 3
# A group is shut out when so much of it is locked out, and less than so much of everyone else.
SHUT_OUT_SHARE = 0.95
OTHERS_SHARE = 0.75
FEWEST_HELD_OUT = 5  # people in a group, for that to mean anything
_LEAST_FLOOR = 0.0005  # A lower floor of balance would be printed as 0.000.
_CONSTANT_RULES = {ACCEPT_ALL, REJECT_ALL, "random"}


def caveats(results: Results, setting: str, lam: float) -> list[Statement]:
    """What a reader of one setting's table at one λ would get wrong without being told."""
    holdouts = results.details.holdouts[setting]
    runs = rows_at(results.runs, setting, lam).join(results.details.lock_outs)
    summary = rows_at(results.summary, setting, lam)
    groups = rows_at(results.groups, setting, lam)

    statements = _gaps_of_nobody(results, setting, groups)
    statements += _lock_outs(summary, runs)
    ceilings = _abridged(_impossible_ceilings(results, runs), "never start for that reason")
    statements += map(Statement, ceilings)
    statements += _shut_out_groups(groups, holdouts)
    statements += map(Statement, _abridged(_limits_kept(results, summary), "have limits"))
    return statements


def footnotes(results: Results, setting: str, lam: str) -> list[str]:
    """What helps to read one setting's tables, and does not change the answer.

    `lam` is how the tables write λ.
    """
    details = results.details.settings[setting]
    holdouts = results.details.holdouts[setting]
    groups = rows_at(results.groups, setting, lam=None)
    unmeasured = _unmeasured_gaps(groups, details.settings.scoring.criterion)
    sentences = [gap.sentence for gap in unmeasured if not gap.is_whole]
    sentences += _filled_outcomes(details, holdouts)
    sentences += _oracles_advantage(holdouts, lam)
    return sentences + _balance_floors(holdouts, details, lam)


def _abridged(sentences: list[str], what_the_rest_did: str) -> list[str]:
    """Of too many sentences, one for each agent, keep the first and count the rest."""
    if len(sentences) <= MOST_NAMED:
        return sentences
    kept = sentences[: MOST_NAMED - 1]
    return [*kept, f"{len(sentences) - len(kept)} more agents {what_the_rest_did}."]


def _share_of_seeds(count: int, seeds: int, *, with_interval: bool) -> str:
    text = f"{percent(count / seeds)} of seeds"
    if with_interval:
        low, high = share_interval(count, seeds)
        text += f" (95% confidence interval {percent(low)} to {percent(high)})"
    return text


def _unmeasured_gaps(groups: pd.DataFrame, criterion: str) -> list[Unmeasured]:
    # Decisions may move the truth, so people are absent only if no agent's run has them.
    most_present = groups.sort_values("share").drop_duplicates(["seed", "y", "z"], keep="last")
    seeds_by_gap = Counter[Unmeasured]()
    for _, strata in most_present.groupby("seed"):
        shares = strata.pivot(index="y", columns="z", values="share").to_numpy()
        names = [printable(name) for name in strata.groupby("z")["group"].first()]
        seeds_by_gap.update(unmeasured_gaps(shares, names, criterion))
    n_seeds = most_present["seed"].nunique()
    gaps = []
    for gap, count in seeds_by_gap.most_common(MOST_GAP_NOTES):
        if count != n_seeds:
            gap = gap._replace(sentence=f"{gap.sentence} That is so in {count} of {n_seeds} seeds.")
        gaps.append(gap)
    return gaps


def _gaps_of_nobody(results: Results, setting: str, groups: pd.DataFrame) -> list[Statement]:
    """Those that cannot be measured at all. A warning that says so already is only pointed to."""
    criterion = results.details.settings[setting].settings.scoring.criterion
    notes = results.details.notes.get(setting)
    warnings = tuple(map(printable, notes.warnings)) if notes else ()
    pointer = (
        "Balance and the largest gap leave out a gap that cannot be measured: see the warning."
    )
    sentences = [
        pointer if gap.sentence.startswith(warnings) else gap.sentence
        for gap in _unmeasured_gaps(groups, criterion)
        if gap.is_whole
    ]
    return [Statement(sentence) for sentence in dict.fromkeys(sentences)]


def _lock_outs(summary: pd.DataFrame, runs: pd.DataFrame) -> list[Statement]:
    """One statement on all the agents that have any, the most often first."""
    locking = summary[summary["lock_out"] > 0]
    locking = locking.sort_values("lock_out", ascending=False, kind="stable")
    if locking.empty:
        return []
    oracle_runs = runs[runs["agent"] == ORACLE]
    counts: list[str] = []
    refusing_all = []
    details = []
    for row in locking.itertuples():
        locked_runs = runs[(runs["agent"] == row.agent) & runs["lock_out"]]
        how_often = f"{len(locked_runs):,} of {row.seeds:,}"
        if counts:
            counts.append(f"{row.agent} in {how_often}")
        else:
            counts.append(f"{row.agent} stops accepting most people in {how_often} seeds")
        if 2 * (locked_runs["share"] >= SHUT_OUT_SHARE).sum() >= row.seeds:
            refusing_all.append(row.agent)
        details.append(_lock_out(row, locked_runs, oracle_runs))
    text = f"{joined(counts, MOST_IN_A_SENTENCE, last=', and')}."
    if refusing_all:
        text += (
            f" Refusing nearly everyone makes {joined(refusing_all, MOST_IN_A_SENTENCE)} look fair."
        )
    return [Statement(text, _abridged(details, "have lock-outs"))]


def _lock_out(row: Any, locked_runs: pd.DataFrame, oracle_runs: pd.DataFrame) -> str:
    """`row` is the agent's in the summary."""
    has_interval = not np.isnan(row.lock_out_low)
    how_often = _share_of_seeds(len(locked_runs), row.seeds, with_interval=has_interval)
    earliest = int(locked_runs["since"].min())
    latest = int(locked_runs["since"].max())
    when = f"at step {earliest:,}"
    if earliest != latest:
        when = f"between steps {earliest:,} and {latest:,}"
    sentences = [f"{row.agent} has such a lock-out in {how_often}, beginning {when}."]

    refusals = f"In those it refuses {percent(locked_runs['refused'].mean())} of arrivals"
    if len(oracle_runs):
        refusals += f", where the oracle refuses {percent(oracle_runs['refused'].mean())}"
    sentences.append(f"{refusals}.")

    n_refusing_all = int((locked_runs["share"] >= SHUT_OUT_SHARE).sum())
    if n_refusing_all:
        where = "each of those"
        if n_refusing_all != len(locked_runs):
            where = _share_of_seeds(n_refusing_all, row.seeds, with_interval=True)
        sentences.append(f"It ends by refusing nearly everyone in {where}.")
    return " ".join(sentences)


def _impossible_ceilings(results: Results, runs: pd.DataFrame) -> list[str]:
    sentences = []
    for agent in runs.loc[runs["lock_out"] & (runs["since"] == 0), "agent"].unique():
        bad_rate = limits_of(results.details.players[agent].options).get("bad_rate")
        if bad_rate is not None:
            sentences.append(
                f"{agent} believes from the start that no rule meets bad_rate={bad_rate:g}, and "
                "refusing brings no label that could change that. Give it accept_first=200, or a "
                "history with more labels."
            )
    return sentences


def _limits_kept(results: Results, summary: pd.DataFrame) -> list[str]:
    sentences = []
    for row in summary.to_dict("records"):
        limits = limits_of(results.details.players[row["agent"]].options)
        kept = []
        for name, limit in limits.items():
            share = row.get(f"{name}_held", np.nan)
            if not np.isnan(share):
                kept.append(f"{name}={limit:g} at {percent(share)} of steps")
        if kept:
            sentences.append(f"By the true rates, {row['agent']} met {', and '.join(kept)}.")
    return sentences


def _shut_out_groups(groups: pd.DataFrame, holdouts: Holdouts) -> list[Statement]:
    # For each run and group, the shares of all people who are in it, and in it and locked out.
    groups = groups.assign(locked=groups["share"] * groups["locked_out"])
    sums = groups.groupby(["agent", "seed", "z", "group"], sort=False)[["share", "locked"]].sum()
    others = sums.groupby(["agent", "seed"]).transform("sum") - sums

    is_shut_out = sums["locked"] >= SHUT_OUT_SHARE * sums["share"]
    is_shut_out &= sums["share"] > 0
    is_shut_out &= others["locked"] < OTHERS_SHARE * others["share"]
    if holdouts.rows:
        is_shut_out &= sums["share"] * holdouts.rows > FEWEST_HELD_OUT - 0.5

    by_agent = {}
    for agent, shut_out in sums[is_shut_out].groupby("agent", sort=False):
        n_seeds = len(sums.loc[agent].groupby("seed"))
        names = [
            f"{printable(name)} ({percent(shares.mean())} of people) "
            f"in {len(shares)} of {n_seeds} seeds"
            for name, shares in shut_out.groupby("group")["share"]
        ]
        by_agent[str(agent)] = f"{agent} ends by refusing nearly all of {joined(names, 3)}."
    sentences = list(by_agent.values())
    if len(sentences) < 2:
        return list(map(Statement, sentences))
    agents = joined(list(by_agent), MOST_IN_A_SENTENCE)
    names = [printable(name) for name in sums[is_shut_out].index.unique("group")]
    whom = joined(names, 3, last=" or")
    text = f"In some seeds, {agents} end by refusing nearly all of {whom}."
    return [Statement(text, _abridged(sentences, "do so too"))]


def constant_rule_leads(
    verdict: Verdict, details: SettingDetails, lam: float, has_all_seeds: bool
) -> list[str]:
    """Why a rule that ignores the features can be the best, if one is, and what to try."""
    learners = [lead.agent for lead in verdict.leads if lead.agent not in _CONSTANT_RULES]
    if verdict.best not in _CONSTANT_RULES or not learners:
        return []
    tips = []
    if not details.settings.environment.history:
        tips.append("past cases to learn from (--history 1000)")
    if lam > 0:
        tips.append("a smaller --lam")
    if not any("explorer" in agent for agent in learners):
        tips.append("the explorer (--agent explorer)")
    advice = ", or ".join(tips) or "more steps"
    wins = has_all_seeds and all(lead.is_clear for lead in verdict.leads)
    claim = "A constant rule wins" if wins else "No learner is ahead of a constant rule"
    return [
        f"{claim}: {verdict.best} treats all groups alike, and spends no time learning. "
        f"Try {advice}."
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


def _oracles_advantage(holdouts: Holdouts, lam: str) -> list[str]:
    regrets = [
        f"{np.mean(by_seed):.4f} at {lam}={weight:g}"
        for weight, by_seed in holdouts.taught.items()
        if by_seed
    ]
    if not regrets:
        return []
    return [
        "The oracle is fitted to the test set itself, so no learner can expect a regret of 0.",
        f"A rule fitted to the labels of all the arrivals has a regret of {joined(regrets)}.",
    ]


def _balance_floors(holdouts: Holdouts, details: SettingDetails, lam: str) -> list[str]:
    scores_by_weight: dict[float, list[str]] = {}
    oracle_first = sorted(holdouts.floors, key=lambda place: place[1] != ORACLE)
    for weight, agent in oracle_first:
        floor = np.mean(holdouts.floors[weight, agent])
        if floor >= _LEAST_FLOOR:
            scores_by_weight.setdefault(weight, []).append(f"{agent} {floor:.3f}")
    if not scores_by_weight:
        return []
    among = "" if details.settings.scoring.criterion == PARITY else " within each outcome"
    lists = [
        f"At {lam}={weight:g}: {listing(scores, MOST_NAMED)}."
        for weight, scores in scores_by_weight.items()
    ]
    return [
        f"On a test set of {holdouts.rows:,} people, sampling noise alone lifts balance above 0. "
        f"Shuffling the groups{among} makes every rule fair, and so shows by how much.",
        f"With the groups shuffled, the final policies still have this balance. {' '.join(lists)}",
    ]
