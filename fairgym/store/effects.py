"""The table of what one agent does to each group in place of another, with its intervals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError
from fairgym.envs.periods import PERIODS, PeriodRates
from fairgym.store import picking
from fairgym.store.details import Details
from fairgym.store.effect_parts import BEYOND_PLACEBO, MEASURES, PARTS, parts
from fairgym.store.learned import RunRates
from fairgym.store.possible import SHARE, Range
from fairgym.store.statistics import interval

WHOLE_RUN = "all"
FEWEST_ROWS = 30  # A rate among fewer is mostly the chance of who they are.
_STUDENT = 2.021  # for the 40 resamples of a holdout


class Pair(NamedTuple):
    agent: str
    baseline: str


class PairedRuns(NamedTuple):
    """Two agents' runs in one setting at one λ, at the seeds that both have finished."""

    setting: str
    lam: float
    groups: list[str]
    utility: Floats
    is_holdout_fixed: bool
    by_seed: list[tuple[RunRates, RunRates]]

    def rows(self) -> Floats:
        """The scored rows that each measure rests on, [MEASURES, Z]."""
        rows = np.mean([agent.rows for agent, _ in self.by_seed], axis=0)
        is_good = np.arange(len(rows)) == 1
        return np.stack([rows[is_good].sum(axis=0), rows[~is_good].sum(axis=0), rows.sum(axis=0)])

    def possible(self, is_between_groups: bool) -> Range:
        """Of an effect on each of the MEASURES."""
        pay = Range(self.utility.min(), self.utility.max())
        measures = Range.stacked([pay if name == "utility" else SHARE for name in MEASURES])
        effect = measures.minus(measures)
        return effect.minus(effect) if is_between_groups else effect

    def parts_by_seed(self) -> Floats:
        """As `parts` gives them, with a first axis for the seeds."""
        agent, baseline = (
            PeriodRates(*np.stack([run.rates for run in runs], axis=1))
            for runs in zip(*self.by_seed, strict=True)
        )
        return parts(agent, baseline, self.utility)


def paired_runs(details: Details, pair: Pair, setting: str, lam: float) -> PairedRuns | None:
    """None if no seed has both."""
    finished = [entry for entry in details.files.entries if entry.file in details.files.checksums]
    wanted = [
        entry
        for entry in finished
        if (entry.setting, entry.lam) == (setting, lam) and entry.agent in pair
    ]
    by_agent: dict[str, dict[int, RunRates]] = {agent: {} for agent in pair}
    names: dict[str, None] = {}
    for entry, run in details.files._replace(entries=wanted).read():
        assert run is not None
        rates = run.learned.group_rates()
        if rates is None:
            raise picking.lacking(run, "rates by group and period")
        by_agent[entry.agent][entry.seed] = rates
        names = dict.fromkeys(run.about.groups["group"])
    of_agent, of_baseline = by_agent.values()
    seeds = [seed for seed in of_agent if seed in of_baseline]
    if not seeds:
        return None
    return PairedRuns(
        setting=setting,
        lam=lam,
        groups=list(names),
        utility=np.array(details.settings[setting].settings.environment.utility, float),
        is_holdout_fixed=details.holdouts[setting].is_fixed,
        by_seed=[(of_agent[seed], of_baseline[seed]) for seed in seeds],
    )


def _by_resample(runs: PairedRuns) -> Floats:
    """The mean over seeds, on each resample of the held-out rows."""
    by_seed = (
        parts(agent.resampled(), baseline.resampled(), runs.utility)
        for agent, baseline in runs.by_seed
    )
    return np.asarray(sum(by_seed)) / len(runs.by_seed)


def _holdout_margin(changes: Floats) -> Floats:
    """From the root mean square change, over the resamples that have the group."""
    n_known = np.isfinite(changes).sum(axis=0)
    with np.errstate(invalid="ignore"):
        return np.asarray(_STUDENT * np.sqrt(np.nansum(changes**2, axis=0) / n_known))


def effects_table(runs: PairedRuns, against: str | None = None) -> pd.DataFrame:
    """As `Results.effects`, with the part BEYOND_PLACEBO too."""
    rows = runs.rows()
    other = None
    if against is not None:
        other = runs.groups.index(checks.one_of("group", against, runs.groups))
        rows = np.minimum(rows, rows[:, [other]])

    def relative(by_group: Floats) -> Floats:
        return by_group if other is None else by_group - by_group[..., [other]]

    by_seed = relative(runs.parts_by_seed())
    measures = np.arange(len(MEASURES))[:, None]  # The groups come after them.
    possible = runs.possible(is_between_groups=other is not None).at(measures)
    mean, low, high = interval(by_seed, possible=possible)
    margin = np.zeros_like(mean)
    if runs.is_holdout_fixed:
        margin = _holdout_margin(relative(_by_resample(runs)) - mean)
    columns = {
        "mean": mean,
        "low": low,
        "high": high,
        "holdout_margin": margin,
        "seeds": np.isfinite(by_seed).sum(axis=0),
        "too_small": np.broadcast_to(rows < FEWEST_ROWS, mean.shape) | np.isnan(mean),
    }
    levels = {
        "group": runs.groups,
        "period": [*range(1, PERIODS + 1), WHOLE_RUN],
        "part": [*PARTS, BEYOND_PLACEBO],
        "measure": MEASURES,
    }
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    by_row = {name: np.moveaxis(values, -1, 0).ravel() for name, values in columns.items()}
    table = pd.DataFrame(by_row, index=index).reset_index()
    table.insert(0, "setting", runs.setting)
    table.insert(1, "lam", runs.lam)
    if np.isnan(mean[:, PARTS.index("exploring")]).all():
        table = table[~table["part"].isin(["exploring", "learning"])]
    return table


def checked_pair(details: Details, agent: str, baseline: str) -> Pair:
    pair = Pair(*(checks.one_of("agent", name, details.agents) for name in (agent, baseline)))
    if agent == baseline:
        raise InputError(f"an effect is of one agent in place of another, but both are {agent!r}")
    return pair


def paired_cells(details: Details, pair: Pair, against: str | None) -> list[PairedRuns]:
    """With `against`, a setting that has no such group is left out, unless all are."""
    cells = dict.fromkeys((entry.setting, entry.lam) for entry in details.files.entries)
    by_cell = [paired_runs(details, pair, *cell) for cell in cells]
    if not any(by_cell):
        raise InputError(f"{pair.agent} and {pair.baseline} have finished no seed in common")
    paired = [runs for runs in by_cell if runs is not None]
    return [runs for runs in paired if against in runs.groups] or paired


def effects(details: Details, pair: Pair, against: str | None) -> pd.DataFrame:
    cells = paired_cells(details, pair, against)
    table = pd.concat([effects_table(runs, against) for runs in cells])
    return table[table["part"] != BEYOND_PLACEBO].reset_index(drop=True)
