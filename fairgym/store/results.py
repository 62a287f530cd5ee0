"""A results folder as tables."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fairgym.core import checks
from fairgym.core.settings import Options
from fairgym.envs.metric_table import LARGEST_GAP, SCORES
from fairgym.envs.own_metrics import with_finals
from fairgym.envs.truths import PEOPLE_COLUMNS
from fairgym.plugins.agents import ACCEPT_ALL, REJECT_ALL
from fairgym.store import leads, picking, statistics
from fairgym.store.details import AgentDetails, Details
from fairgym.store.effects import checked_pair, effects
from fairgym.store.fixed_rules import never_learns
from fairgym.store.folder import read_manifest
from fairgym.store.leaderboard import leaderboard, regrets
from fairgym.store.listed import WhyMissing, stored_runs, why_missing
from fairgym.store.lock_outs import is_beyond_oracle
from fairgym.store.log_gaps import range_columns, swept_odds
from fairgym.store.picking import Choice, stacked
from fairgym.store.possible import ANY_VALUE, NOT_NEGATIVE
from fairgym.store.records import Entry, LogChecks, Place
from fairgym.store.reduction import ReducedRun, reduce_run
from fairgym.store.run_file import Run

_NAMES = list(Place._fields)
_Picked = Any  # a value, a list of them, or None for all
_NEWER_COLUMNS = ("true_y", "true_z", "propensity")


def _option_columns(entry: Entry) -> Options:
    return {
        f"option_{name}": repr(value) if isinstance(value, list | dict) else value
        for name, value in entry.options.items()
    }


def outcomes_note(log: LogChecks | None) -> str:
    """For a column of any table that leaves fairgym."""
    if log is None:
        return ""
    if not log.filled:
        return "observed"
    return f"partly filled in, at refused_odds={log.refused_odds:g}"


def load_results(
    folder: "str | os.PathLike[str] | Results", columns: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Every step of a study's finished runs, a row each. Missing runs bring a warning.

    Args:
        folder: where `compare` or `run` stored the study. Or its `Results`, whose own runs are
            read even if another study has been run in that folder since.
        columns: the log's columns to load, beside setting, agent, lam, seed and t; all by default.
            One that only some runs have, such as an agent's diagnostic, is NaN in the others.

    Returns:
        The runs' logs, one under another, with a column option_NAME for each stated option.

    Example:
        >>> import fairgym
        >>> _ = fairgym.compare(
        ...     "synthetic", ["reject-all"], lam=0, seeds=2, steps=5, jobs=1, progress=False,
        ...     out="study",
        ... )
        >>> steps = fairgym.load_results("study", columns="action")
        >>> steps.groupby("agent")["action"].sum()[["accept-all", "reject-all"]].tolist()
        [10, 0]
    """
    if isinstance(folder, Results):
        path = folder.folder
        stored = folder.details.files.read()
    else:
        path = Path(folder)
        stored = stored_runs(path, read_manifest(path).runs)
    if isinstance(columns, str):
        columns = [columns]
    frames = {}
    unfinished = 0
    logged: dict[str, None] = {}
    for entry, run in stored:
        if run is None:
            unfinished += 1
            continue
        logged |= dict.fromkeys(run.log)
        log = run.log if columns is None else _chosen(run, columns)
        filled = {"outcomes": outcomes_note(run.about.log)} if run.about.log else {}
        frames[entry.place] = log.assign(**_option_columns(entry), **filled)
    if not frames:
        raise checks.InputError(f"{path} has no finished runs yet")
    for name in columns or ():
        if name not in logged and name not in _NAMES:
            raise checks.unknown("column", name, logged)
    if unfinished:
        lacking = f"{unfinished:,} of the {len(frames) + unfinished:,} runs in {path}"
        warnings.warn(f"{lacking} are unfinished, failed or damaged", stacklevel=2)
    return stacked(frames)


def _chosen(run: Run, columns: Sequence[str]) -> pd.DataFrame:
    for name in columns:
        if name in _NEWER_COLUMNS and name not in run.log:
            raise picking.lacking(run, f"column {name}")
    return run.log.filter(dict.fromkeys(["t", *columns]))


def _rows(runs: Sequence[ReducedRun], odds: Sequence[float]) -> list[Options]:
    """For `Results.runs`, from one agent's seeds in one setting at one λ.

    `odds` are those that the study tries, if the data is a decision log.
    """
    is_one_rule = never_learns(runs)
    first_seeds: dict[bytes, int] = {}
    return [
        {
            **run.entry.place._asdict(),
            **run.metrics,
            **range_columns(run.about.log, odds),
            **_option_columns(run.entry),
            "file": run.entry.file,
            "same_as_seed": first_seeds.setdefault(run.course, run.entry.seed),
            "refused": run.refused,
            "never_learns": is_one_rule,
        }
        for run in runs
    ]


class _Contents(NamedTuple):
    """What is kept of a folder's runs."""

    rows: list[Options]
    groups: dict[Place, pd.DataFrame]
    pools: dict[Place, pd.DataFrame]
    agents: list[AgentDetails]
    missing: list[Entry]


def _read(folder: Path, entries: list[Entry]) -> _Contents:
    """It holds one log at a time, and the metadata of one agent's seeds."""
    contents = _Contents(rows=[], groups={}, pools={}, agents=[], missing=[])
    stored = stored_runs(folder, entries)
    odds = swept_odds(entry.setting for entry in entries)
    for _, seeds in groupby(stored, lambda pair: (pair[0].setting, pair[0].lam, pair[0].agent)):
        finished = []
        for entry, run in seeds:
            if run is None:
                contents.missing.append(entry)
                continue
            finished.append(reduce_run(entry, run))
            contents.groups[entry.place] = run.about.groups
            if len(run.about.pool):
                contents.pools[entry.place] = run.about.pool
        if finished:
            contents.rows.extend(_rows(finished, odds[finished[0].entry.setting]))
            contents.agents.append(AgentDetails.of(finished))
    return contents


class Results:
    """A study's finished runs, reduced to what tables and figures need.

    Logs are read one at a time, so any study fits in memory. `load_results` gives them whole.

    Args:
        folder: where `compare` or `run` stored the study.

    Attributes:
        folder: where the study is stored.
        runs: a row for each run, with its metrics and its file.
        summary: a row for each setting, λ and agent: means over seeds, with 95% intervals.
        differences: between each two agents, paired by seed, and whether each is within noise.
        leaderboard: a row for each agent, across all settings and λ.
        groups: a row for each run, group and outcome.
        pools: in lending, a row for each run, group and score: its people at the start and end.
        missing: a row for each run that is unfinished, damaged or failed, with any error.
        details: for fairgym's own figures; its form may change.

    Example:
        >>> import fairgym
        >>> _ = fairgym.compare(
        ...     "synthetic", ["reject-all"], lam=0, seeds=2, steps=5, jobs=1, progress=False,
        ...     out="study",
        ... )
        >>> summary = fairgym.Results("study").summary.set_index("agent")
        >>> summary.loc[["accept-all", "reject-all"], "labels"].tolist()
        [5.0, 0.0]
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        contents = _read(self.folder, manifest.runs)
        if not contents.rows:
            raise checks.InputError(f"{self.folder} has no finished runs yet")
        self.details = Details.of(self.folder, manifest, contents.agents)

        missing = [(*entry.place, *why_missing(self.folder, entry)) for entry in contents.missing]
        self.missing = pd.DataFrame(missing, columns=[*_NAMES, *WhyMissing._fields])
        self.missing["step"] = self.missing["step"].astype("Int64")
        self.groups = stacked(contents.groups)
        if contents.pools:
            self.pools = stacked(contents.pools)
        else:
            self.pools = pd.DataFrame(columns=[*_NAMES, *PEOPLE_COLUMNS])

        self.runs = pd.DataFrame(contents.rows)
        is_meant = self.runs["agent"].isin([*self.details.oracles, REJECT_ALL])
        self.runs["lock_out"] = is_beyond_oracle(self.runs, self.details.lock_outs) & ~is_meant
        exact = {*self.details.oracles, ACCEPT_ALL, REJECT_ALL}
        self._own_columns = with_finals(self.details.metrics)
        self.summary = statistics.summarise(
            self.runs, self.missing, exact, self.details.scales(), self._own_columns
        )

    @cached_property
    def differences(self) -> pd.DataFrame:
        cells = self.summary[["setting", "lam"]].drop_duplicates().to_numpy()
        resamples = {(name, lam): self.details.holdouts[name].resamples(lam) for name, lam in cells}
        return leads.differences(
            self.runs, self.details.seeds, resamples, self.details.scales(), self._own_columns
        )

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        by_value = self.details.by_value()
        is_exact = all(scale.has_exact_oracle for scale in self.details.scales().values())
        possible = NOT_NEGATIVE if is_exact and not by_value else ANY_VALUE
        return leaderboard(regrets(self.runs, self.details.oracles, by_value), possible)

    def effects(self, agent: str, baseline: str, against: str | None = None) -> pd.DataFrame:
        """What one agent does to each group in place of another, and how much of that is exploring.

        Args:
            agent, baseline: their names in `summary`. An agent with no `greedy_policy` has only the
                parts `total` and `placebo`.
            against: a group's name. Each row is then its group's figure minus that group's.

        Returns:
            A row for each `setting`, `lam`, `group`, `period` (the run's fifths 1 to 5, and "all"),
            `part` (`total`, `exploring`, `learning` and `placebo`) and `measure` (`tpr`, `fpr` and
            `utility`). `mean`, `low` and `high` are paired over so many `seeds`, and
            `holdout_margin` is as in `differences`. `too_small` marks a figure that rests on under
            30 scored people.

        Raises:
            InputError: if a name is unknown, or the runs are from a release that kept no rates.

        Example:
            >>> import fairgym
            >>> results = fairgym.compare(
            ...     "fico", ["reject-all"], lam=0, seeds=2, steps=20, jobs=1, progress=False
            ... )
            >>> effects = results.effects("accept-all", "reject-all")
            >>> rows = effects.query("period == 'all' and part == 'total' and measure == 'utility'")
            >>> rows[["group", "mean"]].round(2).to_numpy().tolist()
            [['Black', -0.33], ['White', 0.52]]
        """
        pair = checked_pair(self.details, agent, baseline)
        picking.warn_of_unfinished(self.details.files, Choice(agent=list(pair)))
        return effects(self.details, pair, against)

    def episodes(
        self,
        *,
        setting: _Picked = None,
        agent: _Picked = None,
        lam: _Picked = None,
        seed: _Picked = None,
    ) -> pd.DataFrame:
        """The training curve: a row for each run and episode, with its mean scores.

        Args:
            setting, agent, lam, seed: pick among the runs; each is a value or a list.

        Returns:
            The run's names, `episode` from 0, and the episode's mean of each score, of each of the
            study's metrics and of each diagnostic. `labels` is a count. The last episode is the one
            that `summary` is about.

        Example:
            >>> import fairgym
            >>> results = fairgym.compare(
            ...     "synthetic", ["thompson"], lam=0, seeds=2, steps=40, jobs=1, progress=False,
            ...     episodes=3,
            ... )
            >>> curve = results.episodes(agent="accept-all", seed=0)
            >>> curve[["episode", "labels"]].to_numpy().tolist()
            [[0, 40], [1, 40], [2, 40]]
        """
        choice = Choice(setting, agent, lam, seed)
        picking.warn_of_unfinished(self.details.files, choice)
        return picking.episodes(self.details.files, choice)

    def policies(
        self,
        *,
        setting: _Picked = None,
        agent: _Picked = None,
        lam: _Picked = None,
        seed: _Picked = None,
    ) -> pd.DataFrame:
        """The policies in force at 20 evenly spaced steps of the scored episode, and at its last.

        On a wide table there is only the last. A large study has very many rows, so pick its runs.

        Args:
            setting, agent, lam, seed: pick among the runs; each is a value or a list.

        Returns:
            The columns setting, agent, lam, seed, t, x and chance, which is P(a=1 | x).

        Raises:
            InputError: if the runs are from a release that kept no policies.

        Example:
            >>> import fairgym
            >>> results = fairgym.compare(
            ...     "synthetic", ["random"], lam=0, seeds=2, steps=40, jobs=1, progress=False,
            ...     n_x=3,
            ... )
            >>> policies = results.policies(agent="random", seed=0)
            >>> policies.loc[policies["t"] == 39, "chance"].tolist()
            [0.5, 0.5, 0.5]
        """
        choice = Choice(setting, agent, lam, seed)
        picking.warn_of_unfinished(self.details.files, choice)
        return picking.policies(self.details.files, choice)

    def contexts(self, *, setting: str | None = None, seed: int | None = None) -> pd.DataFrame:
        """Each context's features, to join to `policies` or to the logs on `x`.

        Args:
            setting, seed: needed only where the contexts differ by them.

        Returns:
            The column x, and one for each feature. A feature called x is `feature_x`.

        Raises:
            InputError: if the contexts differ among the runs that were picked, or the runs are
                from a release that kept none.

        Example:
            >>> import fairgym
            >>> results = fairgym.compare(
            ...     "lending", ["random"], lam=0, seeds=1, steps=40, jobs=1, progress=False
            ... )
            >>> results.contexts().head(3)
               x  score    group
            0  0      0  group 0
            1  1      0  group 1
            2  2      1  group 0
        """
        return picking.contexts(self.details.files, Choice(setting=setting, seed=seed))

    def artifacts(
        self,
        agent: str,
        *,
        setting: str | None = None,
        lam: float | None = None,
        seed: int | None = None,
    ) -> dict[str, bytes]:
        """What an agent's `artifacts()` gave at the end of one run, such as its saved model.

        Args:
            agent: its name in `summary`.
            setting, lam, seed: which run; each is needed only if the study has several.

        Returns:
            Bytes by name. It is empty if the agent gave none.

        Raises:
            InputError: if several runs fit, or the run is from a release that kept no artifacts.

        Example:
            >>> import fairgym
            >>> class Counter:
            ...     def __init__(self, problem, *, lam, rng):
            ...         self.chances = [1.0] * problem.n_x
            ...         self.people = 0
            ...     def policy(self):
            ...         return self.chances
            ...     def observe(self, x, action, outcome):
            ...         self.people += 1
            ...     def artifacts(self):
            ...         return {"people.txt": str(self.people).encode()}
            >>> results = fairgym.compare(
            ...     "synthetic", [Counter], lam=0, seeds=2, steps=40, jobs=1, progress=False
            ... )
            >>> results.artifacts("Counter", seed=1)
            {'people.txt': b'40'}
        """
        return picking.artifacts(self.details.files, Choice(setting, agent, lam, seed))

    def _shown(self) -> pd.DataFrame:
        shown = ["setting", "lam", "agent", "seeds", *SCORES, LARGEST_GAP, "labels"]
        shown += [*self.details.metrics, *statistics.LOG_METRICS, "tpr_gap_least", "tpr_gap_most"]
        return self.summary.filter(shown).round(6)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})\n{self._shown().to_string(index=False)}"

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        return str(self._shown().to_html(index=False, float_format="{:.4f}".format, max_rows=200))
