"""In sentences, what lies behind a table: who was locked out, and what the holdout hides."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairgym.core.checks import listing
from fairgym.core.metrics import PARITY
from fairgym.data.dataset import printable
from fairgym.data.holdout import TRUTHS
from fairgym.envs.gaps import unmeasured_gaps
from fairgym.plugins.agents import ACCEPT_ALL, ORACLE, REJECT_ALL, limits_of
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import Verdict
from fairgym.store.results import Results, SettingDetails
from fairgym.store.statistics import share_interval

MOST_NAMED = 8
MOST_GAP_NOTES = 3
# A group is shut out when so much of it is locked out, and at most so much of everyone else.
SHUT_OUT, OTHERS = 0.95, 0.75
FEWEST_HELD_OUT = 5  # people in a group, for that to mean anything
_CONSTANT = {ACCEPT_ALL, REJECT_ALL, "random"}


def explanations(results: Results, setting: str, lam: float, found: Verdict | None) -> list[str]:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["setting"] == setting) & (table["lam"] == lam)]

    details, held = results.details.settings[setting], results.details.holdouts[setting]
    runs = own(results.runs).join(results.details.lock_outs)
    told = _unmeasured(own(results.groups), details.settings.scoring.criterion)
    told += _at_most(
        list(_lock_outs(results, own(results.summary), runs)), "locked out most people"
    )
    told += _at_most(list(_shut_out(own(results.groups), held)), "shut out a group")
    told += _at_most(list(_limits(results, own(results.summary))), "have limits")
    if found and found.best in _CONSTANT:
        told += _constant_rule(found, details, lam, found.seeds == results.details.seeds)
    if (log := details.log) and log.filled:
        about = "about " * (not held.is_fixed and held.truth in TRUTHS)
        told.append(
            f"The outcomes of {about}{log.filled:,} of the {log.rows:,} people who are scored were "
            f"filled in at refused_odds={log.refused_odds:g}, not observed."
        )
    return [*told, *_holdout(held, details, lam)]


def _unmeasured(groups: pd.DataFrame, criterion: str) -> list[str]:
    """All agents share a seed's truth, so the first one's groups show it."""
    first = groups[groups["agent"] == groups["agent"].iloc[0]]
    seeds = Counter[str]()
    for _, strata in first.groupby("seed"):
        shares = strata.pivot(index="y", columns="z", values="share").to_numpy()
        names = [printable(name) for name in strata.groupby("z")["group"].first()]
        seeds.update(gap.sentence for gap in unmeasured_gaps(shares, names, criterion))
    total = first["seed"].nunique()
    sentences = [
        sentence if count == total else f"{sentence} That is so in {count} of {total} seeds."
        for sentence, count in seeds.most_common()
    ]
    return sentences[:MOST_GAP_NOTES]


def _at_most(sentences: list[str], what: str) -> list[str]:
    if len(sentences) <= MOST_NAMED:
        return sentences
    return [*sentences[: MOST_NAMED - 1], f"{len(sentences) - MOST_NAMED + 1} more agents {what}."]


def _percent(share: float) -> str:
    """Never 0% or 100% unless it is."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"


def _lock_outs(results: Results, summary: pd.DataFrame, runs: pd.DataFrame) -> Iterator[str]:
    oracle = runs[runs["agent"] == ORACLE]
    for row in summary[summary["lock_out"] > 0].itertuples():
        locked = runs[(runs["agent"] == row.agent) & runs["lock_out"]]
        shares, steps, refused = locked["share"], locked["since"], locked["refused"]
        first, last = int(steps.min()), int(steps.max())
        when = f"step {first:,}" if first == last else f"between steps {first:,} and {last:,}"
        has_interval = not np.isnan(row.lock_out_low)
        text = (
            f"{row.agent} locked out most people in {_seeds(len(locked), row.seeds, has_interval)}"
            f", from {when}. In those it refused {_percent(refused.mean())} of arrivals"
        )
        if len(oracle):
            text += f"; the oracle refuses {_percent(oracle['refused'].mean())}"
        if total := int((shares >= SHUT_OUT).sum()):
            where = "each of those" if total == len(locked) else _seeds(total, row.seeds, True)
            text += f". In {where} it ends by refusing nearly everyone, which looks balanced"
        bad_rate = limits_of(results.details.players[row.agent].options).get("bad_rate")
        if bad_rate is not None and first == 0:
            text += (
                f". From the start it believed that no rule meets bad_rate={bad_rate:g}, and "
                "refusing brings no label that could change that. Give it accept_first=200, or a "
                "history with more labels"
            )
        yield f"{text}."


def _limits(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    for row in summary.to_dict("records"):
        limits = limits_of(results.details.players[row["agent"]].options)
        shares = {
            f"{name}={most:g}": row.get(f"{name}_held", np.nan) for name, most in limits.items()
        }
        if kept := [
            f"{what} at {_percent(share)}" for what, share in shares.items() if share == share
        ]:
            yield f"On the truth, {row['agent']} kept {' of steps, and '.join(kept)} of steps."


def _seeds(count: int, seeds: int, has_interval: bool) -> str:
    low, high = map(_percent, share_interval(count, seeds))
    share = f" ({_percent(count / seeds)}; 95% interval {low} to {high})"
    return f"{count:,} of {seeds:,} seeds" + share * has_interval


def _shut_out(groups: pd.DataFrame, held: Holdouts) -> Iterator[str]:
    groups = groups.assign(locked=groups["share"] * groups["locked_out"])
    sums = groups.groupby(["agent", "seed", "z", "group"], sort=False)[["share", "locked"]].sum()
    others = sums.groupby(["agent", "seed"]).transform("sum") - sums
    is_shut = (sums["locked"] >= SHUT_OUT * sums["share"]) & (sums["share"] > 0)
    is_shut &= others["locked"] < OTHERS * others["share"]
    is_shut &= not held.rows or sums["share"] * held.rows > FEWEST_HELD_OUT - 0.5
    for agent, own in sums[is_shut].groupby("agent", sort=False):
        seeds, shares = len(sums.loc[agent].groupby("seed")), own.groupby("group")["share"]
        names = [
            f"{printable(name)} ({_percent(each.mean())} of people) in {len(each)} of {seeds} seeds"
            for name, each in shares
        ]
        yield (
            f"{agent} shut out the group {listing(names, 3)}: at the end, {SHUT_OUT:.0%} or more "
            "of it has next to no chance."
        )


def _constant_rule(found: Verdict, details: SettingDetails, lam: float, whole: bool) -> list[str]:
    learners = [lead for lead in found.leads if lead.agent not in _CONSTANT]
    if not learners:
        return []
    tips = ["a history (--history 1000)"] * (not details.settings.environment.history)
    tips += ["a smaller λ"] * (lam > 0)
    tips += ["the explorer (--agent explorer)"] * all("explorer" not in x.agent for x in learners)
    wins = whole and all(lead.is_clear for lead in found.leads)
    return [
        f"{'A constant rule wins' if wins else 'No learner is ahead of a constant rule'}: "
        f"{found.best} is perfectly balanced and has nothing to learn. "
        f"Try {', or '.join(tips) or 'more steps'}."
    ]


def _holdout(held: Holdouts, details: SettingDetails, lam: float) -> Iterator[str]:
    if taught := held.taught.get(lam):
        yield (
            "This oracle has seen the held-out rows. The best rule for all the arriving labels has "
            f"a regret of {np.mean(taught):.4f}."
        )
    floors = {key[1]: np.mean(each) for key, each in held.floors.items() if key[0] == lam}
    paying = sorted((a for a in floors if floors[a] >= 0.0005), key=lambda agent: agent != ORACLE)
    if paying:
        among = "" if details.settings.scoring.criterion == PARITY else " within each outcome"
        yield (
            f"Balance has a floor on {held.rows:,} held-out rows. With the groups shuffled{among}, "
            "which makes every rule fair, the last policies still score: "
            f"{listing((f'{agent} {floors[agent]:.3f}' for agent in paying), MOST_NAMED)}."
        )
