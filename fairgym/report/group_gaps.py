"""Which two groups the largest gap is between, how large they are, and the gap among large ones.

A run keeps each group's rates as means over its steps, so these are gaps between mean rates. For a
policy that changes they can be smaller than the summary's, which is a mean of each step's gap.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core.checks import Floats
from fairgym.core.metrics import NO_MASS
from fairgym.data.dataset import printable
from fairgym.data.holdout import HOLDOUT
from fairgym.envs.metric_table import CRITERION_GAPS, GAPS, LARGEST_GAP
from fairgym.report.panel import rows_at
from fairgym.report.wording import Statement, counted, percent
from fairgym.store.effects import FEWEST_ROWS
from fairgym.store.results import Results

LEAST_SHARE = 0.01  # of people, for a group to be large where nobody was counted
# Small groups change the answer where the gap without them is less by both of these.
_NOTABLE_DIFFERENCE = 0.05
_NOTABLE_SHARE = 0.2
_NO_GAP = 0.005  # A smaller one would be printed as 0.00.
ABOUT_NAMED_GAPS = (
    "Where its groups are named, the gap is between rates averaged over steps and seeds, which for "
    "a changing policy can be less than the table's. A group's size counts the scored people with "
    f"the outcome that the rate is about. A large group has {FEWEST_ROWS} or more of them, or "
    f"where nobody was counted, {LEAST_SHARE:.0%} of all people."
)


class GroupSizes(NamedTuple):
    """How many of the scored people have each outcome and group."""

    by_stratum: Floats  # [Y, Z]: a mean over seeds
    are_counts: bool  # If not, they are shares of all people.

    def is_large(self, sizes: Floats) -> NDArray[np.bool_]:
        return sizes >= (FEWEST_ROWS if self.are_counts else LEAST_SHARE)

    def large_groups(self) -> str:
        least = f"{FEWEST_ROWS} people" if self.are_counts else f"{LEAST_SHARE:.0%} of people"
        return f"groups with at least {least}"

    def text(self, size: float) -> str:
        if not self.are_counts:
            return f"{percent(size)} of people"
        whole = round(size)
        people = counted(whole, "person", "people")
        return people if np.isclose(size, whole) else f"{size:,.1f} people on average"


class NamedGap(NamedTuple):
    size: float
    rate: str  # such as "true-positive rate"
    higher: str  # the group's name and size
    lower: str

    def in_words(self) -> str:
        if self.size < _NO_GAP:
            return f"{self.size:.2f}"
        return f"{self.size:.2f}, between the {self.rate}s of {self.higher} and {self.lower}"


class AgentGaps(NamedTuple):
    agent: str
    largest: NamedGap
    among_large: NamedGap | None  # None if under two groups are large
    in_summary: float

    @property
    def owed_to_small_groups(self) -> float:
        return self.largest.size - (self.among_large.size if self.among_large else 0)


class GroupGaps(NamedTuple):
    """In one setting at one λ."""

    by_agent: list[AgentGaps]  # those that have a gap
    sizes: GroupSizes

    def table(self) -> list[list[str]]:
        """A header and the rows. An agent has a second if large groups have another gap."""
        rows = [["agent", "among", "gap", "in", "higher", "lower"]]
        for gaps in self.by_agent:
            rows.append([gaps.agent, "all groups", *_cells(gaps.largest)])
            if gaps.among_large is not None and gaps.among_large != gaps.largest:
                rows.append(["", "large groups", *_cells(gaps.among_large)])
        return rows

    def sentences(self) -> list[str]:
        """What `table` has."""
        sentences = []
        for gaps in self.by_agent:
            sentence = f"{gaps.agent}: {gaps.largest.in_words()}."
            if gaps.among_large is not None and gaps.among_large != gaps.largest:
                sentence += f" Among large groups: {gaps.among_large.in_words()}."
            sentences.append(sentence)
        return sentences

    def caveats(self) -> list[Statement]:
        """One on the agent whose gap owes most to small groups, if any owes much to them."""
        notable = [gaps for gaps in self.by_agent if _owes_much(gaps)]
        if not notable:
            return []
        gaps = max(notable, key=lambda gaps: gaps.owed_to_small_groups)
        whose = f"For {gaps.agent}"
        if abs(gaps.largest.size - gaps.in_summary) >= _NO_GAP:
            whose = f"In {gaps.agent}'s average rates"
        without = f"There are no two {self.sizes.large_groups()} to compare."
        if gaps.among_large is not None:
            without = f"Among {self.sizes.large_groups()} it is {gaps.among_large.size:.2f}."
        text = f"Small groups set the largest gap. {whose} it is {gaps.largest.in_words()}."
        return [Statement(f"{text} {without}")]


def _cells(gap: NamedGap) -> list[str]:
    if gap.size < _NO_GAP:
        return [f"{gap.size:.2f}", "", "", ""]
    return [f"{gap.size:.2f}", gap.rate, gap.higher, gap.lower]


def _owes_much(gaps: AgentGaps) -> bool:
    least = max(_NOTABLE_DIFFERENCE, _NOTABLE_SHARE * gaps.largest.size)
    return gaps.owed_to_small_groups >= least


def group_sizes(results: Results, setting: str) -> GroupSizes:
    """Nobody is counted in a known joint. Earlier releases kept counts only of a plain test set."""
    counts = _stored_counts(results, setting)
    if counts is not None and np.isfinite(counts).all():
        return GroupSizes(counts, are_counts=True)
    groups = rows_at(results.groups, setting, lam=None)
    shares = groups.groupby(["y", "z"])["share"].mean().unstack().to_numpy()
    holdouts = results.details.holdouts[setting]
    if holdouts.truth == HOLDOUT and holdouts.rows:
        return GroupSizes((shares * holdouts.rows).round(6), are_counts=True)
    return GroupSizes(shares, are_counts=False)


def _stored_counts(results: Results, setting: str) -> Floats | None:
    """From one run of each seed, since all the runs of a seed are scored on the same people."""
    files = results.details.files
    by_seed = {
        entry.seed: entry
        for entry in files.entries
        if entry.setting == setting and entry.file in files.checksums
    }
    counts = []
    for _, run in files._replace(entries=list(by_seed.values())).read():
        assert run is not None
        rates = run.learned.group_rates()
        if rates is None:
            return None
        counts.append(rates.rows)
    return np.asarray(np.mean(counts, axis=0))


def group_gaps(results: Results, setting: str, lam: float, sizes: GroupSizes) -> GroupGaps:
    """The first release kept no gaps, so its results have none."""
    if LARGEST_GAP not in results.summary:
        return GroupGaps(by_agent=[], sizes=sizes)
    in_summary = rows_at(results.summary, setting, lam).set_index("agent")[LARGEST_GAP]
    criterion = results.details.settings[setting].settings.scoring.criterion
    by_agent = []
    for agent, strata in rows_at(results.groups, setting, lam).groupby("agent", sort=False):
        rates = _MeanRates(strata, sizes, criterion)
        largest = rates.largest_gap(only_large=False)
        if largest is not None and largest.size >= _NO_GAP:
            among_large = rates.largest_gap(only_large=True)
            by_agent.append(AgentGaps(agent, largest, among_large, in_summary[agent]))
    return GroupGaps(by_agent=by_agent, sizes=sizes)


class _MeanRates:
    """One agent's chances of acceptance by outcome and group, over all its steps and seeds."""

    def __init__(self, strata: pd.DataFrame, sizes: GroupSizes, criterion: str) -> None:
        strata = strata.assign(accepted=strata["share"] * strata["expected_acceptance"].fillna(0))
        means = strata.groupby(["y", "z"])[["share", "accepted"]].mean()
        self._shares = means["share"].unstack().to_numpy()  # [Y, Z]
        self._accepted = means["accepted"].unstack().to_numpy()
        self._names = [printable(name) for name in strata.groupby("z")["group"].first()]
        self._criterion = criterion
        # Decisions may move the truth, and then each agent has its own shares.
        self._sizes = sizes if sizes.are_counts else sizes._replace(by_stratum=self._shares)

    def largest_gap(self, *, only_large: bool) -> NamedGap | None:
        """Of the gaps that the criterion would close. None if no two groups can be compared."""
        gaps = [self._gap(name, only_large) for name in CRITERION_GAPS[self._criterion]]
        return max(filter(None, gaps), key=lambda gap: gap.size, default=None)

    def _gap(self, name: str, only_large: bool) -> NamedGap | None:
        outcomes = GAPS[name].outcomes(len(self._shares))
        shares = self._shares[outcomes].sum(axis=0)
        sizes = self._sizes.by_stratum[outcomes].sum(axis=0)
        is_compared = shares > NO_MASS
        if only_large:
            is_compared &= self._sizes.is_large(sizes)
        if is_compared.sum() < 2:
            return None
        # Of groups with equal rates, the largest is named.
        groups = np.array([z for z in np.argsort(-sizes, kind="stable") if is_compared[z]])
        rates = (self._accepted[outcomes].sum(axis=0)[groups] / shares[groups]).round(9)
        labels = [f"{self._names[z]} ({self._sizes.text(float(sizes[z]))})" for z in groups]
        return NamedGap(
            size=float(np.ptp(rates)),
            rate=GAPS[name].rate,
            higher=labels[rates.argmax()],
            lower=labels[rates.argmin()],
        )
