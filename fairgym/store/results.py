"""Reading a results folder, one run at a time."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.settings import Options
from fairgym.envs.metric_table import GAPS, LARGEST_GAP, largest_gap
from fairgym.plugins.agents import ACCEPT_ALL, ORACLES, REJECT_ALL, limits_of
from fairgym.store import leads, statistics
from fairgym.store.folder import failure_path, read_listed_run, read_manifest
from fairgym.store.holdouts import Holdouts
from fairgym.store.leaderboard import leaderboard, regrets
from fairgym.store.lock_outs import is_beyond_oracle, lock_out
from fairgym.store.records import AgentIdentity, Entry, Identity, LogChecks, Notes, Place
from fairgym.store.run_file import Damaged, Run
from fairgym.store.statistics import ROUNDING

POOL_COLUMNS = ("mean_score", "favourable_rate")
CURVE_POINTS = 100
FINAL_SHARE = 0.05
_RATES = ("accepted_share", "bad_rate")
CURVES = (*statistics.SCORES, "entropy", "locked_out", *GAPS, LARGEST_GAP, *_RATES)
_NAMES = list(Place._fields)
_POOL = ["group", "z", "score", "start", "end"]
_REPEATED = ["x", "action", "utility", "balance"]  # Runs that agree in these are one run.
_BELIEVED = ["t", "balance", "believed_balance", "believed_low", "believed_high"]


@dataclass
class SettingDetails:
    """One setting's curves, and what its runs share."""

    settings: Identity  # of one of its runs
    steps: checks.Ints  # where each point of a curve ends
    frontiers: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # by data's hash
    fitted: set[str] = field(default_factory=set)
    log: LogChecks | None = None  # of one of its runs
    # By (λ, agent), an array for each seed: [points, CURVES], and [checks, _BELIEVED].
    curves: dict[tuple[float, str], list[checks.Floats]] = field(default_factory=dict)
    believed: dict[tuple[float, str], list[checks.Floats]] = field(default_factory=dict)
    # The same for a pool that moves: [points, POOL_COLUMNS, Z].
    pools: dict[tuple[float, str], list[checks.Floats]] = field(default_factory=dict)
    # By (λ, agent) and then (feature, level): sums over seeds of share, and share × acceptance.
    policies: dict[tuple[float, str], dict[tuple[str, str], checks.Floats]] = field(
        default_factory=dict
    )

    def at(self, lams: Collection[float]) -> "SettingDetails":
        """Without the other λ."""
        names = "curves", "believed", "pools", "policies"
        kept: dict[str, Any] = {
            name: {key: each for key, each in getattr(self, name).items() if key[0] in lams}
            for name in names
        }
        return replace(self, **kept)

    @property
    def ranked_by(self) -> str:
        """Regret on a pool would reward an agent for ruining it."""
        return "value" if self.pools else "regret"


class RunFiles(NamedTuple):
    """The runs that a `Results` was made from."""

    folder: Path  # absolute, since the working folder may change
    entries: list[Entry]
    checksums: dict[str, str]  # by file, of those that had finished

    def read(self) -> Iterator[tuple[Entry, Run | None]]:
        for entry, run in _stored(self.folder, self.entries):
            if entry.file not in self.checksums:
                yield entry, None
            elif run is not None and run.checksum == self.checksums[entry.file]:
                yield entry, run
            else:
                raise checks.InputError(
                    f"the runs of these results are gone: {self.folder / entry.file} has been "
                    "removed, damaged or replaced. Run the study again."
                )


class Details(NamedTuple):
    """What the report draws from, beyond the tables."""

    study: str  # as TOML
    agents: list[str]  # in the study's order, finished or not
    settings: dict[str, SettingDetails]
    versions: dict[str, set[str]]
    notes: dict[str, Notes]
    seeds: int  # that each agent should have
    oracles: set[str]  # the labels of those that are nobody's rivals: oracles, and a log
    holdouts: dict[str, Holdouts]  # by setting
    files: RunFiles
    players: dict[str, AgentIdentity]  # by label
    lock_outs: pd.DataFrame = pd.DataFrame()  # a `LockOut` for each row of `runs`

    def by_value(self) -> list[str]:
        return [name for name, each in self.settings.items() if each.ranked_by == "value"]

    @property
    def has_several(self) -> bool:
        """Whether there is more to rank across than one setting, or one log's odds."""
        return len(self.sweeps()) + sum(not each.log for each in self.settings.values()) > 1

    def sweeps(self) -> dict[str, dict[float, str]]:
        """The settings of decision logs: by their name less the odds, and then by falling odds."""
        found: dict[str, dict[float, str]] = {}
        for label, each in self.settings.items():
            if each.log:
                name = re.sub(r", refused_odds=[^,]+", "", label)
                found.setdefault(name, {})[each.log.refused_odds] = label
        return {name: dict(sorted(own.items(), reverse=True)) for name, own in found.items()}


def _stored(folder: Path, entries: list[Entry]) -> Iterator[tuple[Entry, Run | None]]:
    """Each entry with its run, or None. Sorted as the study lists things, with seeds together."""
    keys = [(entry.setting, entry.lam, entry.agent) for entry in entries]
    ranks = [pd.factorize(pd.Series(column))[0] for column in zip(*keys, strict=True)]
    for entry in (entries[i] for i in np.lexsort(ranks[::-1])):
        try:
            yield entry, read_listed_run(folder, entry)
        except (FileNotFoundError, Damaged):
            yield entry, None


def _stacked(tables: dict[Place, pd.DataFrame]) -> pd.DataFrame:
    """Runs' own tables as one, with each run's names in front."""
    return pd.concat(tables, names=_NAMES).reset_index(_NAMES).reset_index(drop=True)


def _options(entry: Entry) -> Options:
    return {
        f"option_{name}": repr(value) if isinstance(value, list | dict) else value
        for name, value in entry.options.items()
    }


def _held(run: Run) -> dict[str, float]:
    """How often the truth was within each of the agent's limits, and its credible interval."""
    log, options, found = run.log, run.about.settings.agent.options, {}
    is_scored = all(options.get(k, v) == v for k, v in asdict(run.about.settings.scoring).items())
    for name, most in limits_of(options).items():
        if (column := statistics.LIMITED[name]) in log and (is_scored or name != "limit"):
            found[f"{name}_held"] = float((log[column].to_numpy() <= most + ROUNDING).mean())
    true, low, high = (
        log[name].to_numpy() for name in ("balance", "believed_low", "believed_high")
    )
    if made := np.isfinite(low).sum():
        found["interval_held"] = ((low - ROUNDING <= true) & (true <= high + ROUNDING)).sum() / made
    return found


def outcomes_note(log: LogChecks | None) -> str:
    """For a column of any table that leaves fairgym."""
    if log is None or not log.filled:
        return "observed" if log else ""
    return f"partly filled in, at refused_odds={log.refused_odds:g}"


def load_results(
    folder: "str | os.PathLike[str] | Results", columns: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Every step of a study's finished runs, a row each. Missing runs bring a warning.

    Args:
        folder: where `compare` or `run` stored the study. Or its `Results`, whose own runs are
            read even if another study has been run in that folder since.
        columns: the log's columns to load, beside setting, agent, lam, seed and t; all by default.
    """
    if isinstance(folder, Results):
        path, stored = folder.folder, folder.details.files.read()
    else:
        path = Path(folder)
        stored = _stored(path, read_manifest(path).runs)
    columns = [columns] if isinstance(columns, str) else columns
    frames, unfinished = {}, 0
    for entry, run in stored:
        if run is None:
            unfinished += 1
            continue
        for name in columns or ():
            if name not in run.log and name not in _NAMES:
                raise checks.unknown("column", name, run.log)
        log = run.log if columns is None else run.log.filter(dict.fromkeys(["t", *columns]))
        filled = {"outcomes": outcomes_note(run.about.log)} if run.about.log else {}
        frames[entry.place] = log.assign(**_options(entry), **filled)
    if not frames:
        raise checks.InputError(f"{path} has no finished runs yet")
    if unfinished:
        lacking = f"{unfinished:,} of the {len(frames) + unfinished:,} runs in {path}"
        warnings.warn(f"{lacking} are unfinished, failed or damaged", stacklevel=2)
    return _stacked(frames)


class Results:
    """A study's finished runs, reduced to what tables and figures need.

    Logs are read one at a time, so any study fits in memory. `load_results` gives them whole.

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
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        agents = list(dict.fromkeys(entry.agent for entry in manifest.runs))
        seeds = len({entry.seed for entry in manifest.runs})
        files = RunFiles(self.folder.resolve(), manifest.runs, {})
        self.details = Details(
            manifest.study, agents, {}, {}, manifest.notes, seeds, set(), {}, files, {}
        )

        runs, missing, lock_outs, first_seed = [], [], [], dict[object, int]()
        groups, pools = {}, {}
        for entry, run in _stored(self.folder, manifest.runs):
            if run is None:
                missing.append((*entry.place, *self._why_missing(entry.file)))
                continue
            files.checksums[entry.file] = run.checksum
            course = hashlib.sha256(run.log[_REPEATED].to_numpy(float).tobytes()).digest()
            same = first_seed.setdefault((entry.place[:3], course), entry.seed)
            row = {**entry.place._asdict(), **self._reduce(entry, run), **_options(entry)}
            refused = 1 - run.log["action"].mean()
            runs.append(row | {"file": entry.file, "same_as_seed": same, "refused": refused})
            lock_outs.append(lock_out(run.log))
            groups[entry.place] = run.about.groups
            if len(run.about.pool):
                pools[entry.place] = run.about.pool
        self.missing = pd.DataFrame(missing, columns=[*_NAMES, "error", "step", "file"])
        self.missing["step"] = self.missing["step"].astype("Int64")
        if not runs:
            raise checks.InputError(f"{self.folder} has no finished runs yet")
        self.runs, self.groups = pd.DataFrame(runs), _stacked(groups)
        self.pools = _stacked(pools) if pools else pd.DataFrame(columns=[*_NAMES, *_POOL])
        self.details = self.details._replace(lock_outs=pd.DataFrame(lock_outs))
        is_meant = self.runs["agent"].isin([*self.details.oracles, REJECT_ALL])
        self.runs["lock_out"] = is_beyond_oracle(self.runs, self.details.lock_outs) & ~is_meant
        exact = {*self.details.oracles, ACCEPT_ALL, REJECT_ALL}
        self.summary = statistics.summarise(self.runs, self.missing, exact)

    @cached_property
    def differences(self) -> pd.DataFrame:
        cells = self.summary[["setting", "lam"]].drop_duplicates().to_numpy()
        resamples = {(name, lam): self.details.holdouts[name].resamples(lam) for name, lam in cells}
        return leads.differences(self.runs, self.details.seeds, resamples)

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        return leaderboard(regrets(self.runs, self.details.oracles, self.details.by_value()))

    def _why_missing(self, file: str) -> tuple[str | None, int | None, str | None]:
        """The error, its step and the file that has its traceback."""
        path = failure_path(self.folder, file)
        try:
            failure = json.loads(path.read_bytes())
            # It may quote a file's name that is not UTF-8, which no table or page can hold.
            error = failure["error"].encode(errors="backslashreplace").decode()
            return error, failure["step"], path.relative_to(self.folder).as_posix()
        except (OSError, ValueError, KeyError):
            return "its file is damaged" if (self.folder / file).exists() else None, None, None

    def _reduce(self, entry: Entry, run: Run) -> dict[str, float]:
        log, about, key = run.log, run.about, (entry.lam, entry.agent)
        if GAPS.keys() <= set(log):
            log[LARGEST_GAP] = largest_gap(log, about.settings.scoring.criterion)
        self.details.holdouts.setdefault(entry.setting, Holdouts()).add(*key, about)
        absent = np.full(len(log), np.nan)
        values = np.array([log.get(name, absent) for name in CURVES]).T
        edges = np.linspace(0, len(log), min(CURVE_POINTS, len(log)) + 1).round().astype(np.int64)
        own = self.details.settings.setdefault(
            entry.setting, SettingDetails(about.settings, edges[1:])
        )
        means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)[:, None]
        own.curves.setdefault(key, []).append(means)
        if len(about.pool):
            names = [f"{name}_{z}" for name in POOL_COLUMNS for z in sorted(set(about.pool["z"]))]
            means = np.add.reduceat(log[names].to_numpy(), edges[:-1]) / np.diff(edges)[:, None]
            own.pools.setdefault(key, []).append(means.reshape(len(means), len(POOL_COLUMNS), -1))
        for feature, level, share, accepted in about.policy.to_numpy():
            sums = own.policies.setdefault(key, {}).setdefault((feature, level), np.zeros(2))
            sums += share, share * accepted
        checked = np.flatnonzero(log["believed_balance"].notna())
        believed = np.array([log[name].to_numpy()[checked] for name in _BELIEVED]).T
        if len(believed):
            own.believed.setdefault(key, []).append(believed)
        own.log, self.details.players[entry.agent] = about.log, about.settings.agent
        if about.settings.agent.name in ORACLES or (about.log and about.log.is_own):
            self.details.oracles.add(entry.agent)
        own.fitted |= {about.fitted} - {""}
        own.frontiers[about.settings.data_sha256] = about.frontier
        for package, version in about.versions.items():
            self.details.versions.setdefault(package, set()).add(version)

        frozen = len(log) - about.settings.schedule.learning_steps(len(log))
        last = values[-min(max(round(FINAL_SHARE * len(log)), 1), frozen or len(log)) :]
        found: dict[str, float] = {"labels": int(log["revealed"].sum())}
        for name, whole, final in zip(CURVES, values.mean(axis=0), last.mean(axis=0), strict=True):
            found |= {name: whole, f"final_{name}": final} if name in log else {}
        of_log = (*statistics.LOG_METRICS, "refused_odds") if about.log else ()
        found = {name: found[name] for name in (*statistics.METRICS, *_RATES) if name in found}
        return found | {name: getattr(about.log, name) for name in of_log} | _held(run)

    def _shown(self) -> pd.DataFrame:
        shown = ["setting", "lam", "agent", "seeds", *statistics.SCORES, LARGEST_GAP, "labels"]
        return self.summary.filter([*shown, *statistics.LOG_METRICS]).round(6)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})\n{self._shown().to_string(index=False)}"

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        return str(self._shown().to_html(index=False, float_format="{:.4f}".format, max_rows=200))
