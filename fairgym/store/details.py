"""What the report draws from, beyond the tables: reduced runs, gathered by agent and by setting."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, Ints
from fairgym.plugins.agents import ORACLES
from fairgym.store.holdouts import Holdouts, HoldoutsOverSeeds
from fairgym.store.listed import RunFiles
from fairgym.store.lock_outs import LockOut
from fairgym.store.log_gaps import (
    PolicyOnLog,
    WholeLog,
    policy_on_log,
    swept_odds,
    whole_log,
    without_odds,
)
from fairgym.store.possible import MetricScale
from fairgym.store.records import About, AgentIdentity, Identity, LogChecks, Manifest, Notes
from fairgym.store.reduction import Curves, ReducedRun

T = TypeVar("T")
ByAgent = dict[tuple[float, str], T]  # by (λ, agent)
Levels = dict[tuple[str, str], Floats]  # by (feature, level): share, and share × acceptance
Frontier = list[tuple[float, float]]


class AgentDetails(NamedTuple):
    """One agent's finished runs, in one setting at one λ. It is far smaller than their metadata."""

    setting: str
    lam: float
    agent: str
    about: About  # of the last
    checksums: dict[str, str]  # by file
    curves: list[Curves]
    lock_outs: list[LockOut]
    levels: Levels  # of the last policies, summed
    holdouts: HoldoutsOverSeeds
    frontiers: dict[str, Frontier]  # by truth: see `_frontiers`
    fitted: set[str]
    versions: list[tuple[str, str]]  # package, version
    remarks: list[str]
    on_log: list[PolicyOnLog]  # by seed

    @classmethod
    def of(cls, runs: Sequence[ReducedRun]) -> "AgentDetails":
        abouts = [run.about for run in runs]
        versions = [version for about in abouts for version in about.versions.items()]
        return cls(
            setting=runs[0].entry.setting,
            lam=runs[0].entry.lam,
            agent=runs[0].entry.agent,
            about=abouts[-1],
            checksums={run.entry.file: run.checksum for run in runs},
            curves=[run.curves for run in runs],
            lock_outs=[run.lock_out for run in runs],
            levels=_summed_levels(abouts),
            holdouts=HoldoutsOverSeeds.of(abouts),
            frontiers=_frontiers(abouts),
            fitted={about.fitted for about in abouts if about.fitted},
            versions=list(dict.fromkeys(versions)),
            remarks=list(dict.fromkeys(remark for about in abouts for remark in about.remarks)),
            on_log=list(filter(None, (policy_on_log(about.log) for about in abouts))),
        )

    @property
    def has_greedy(self) -> bool:
        return self.about.has_greedy and self.about.learns is not False

    @property
    def is_yardstick(self) -> bool:
        """Whether it is nobody's rival: an oracle, or a log's own decisions."""
        log = self.about.log
        return self.about.settings.agent.name in ORACLES or (log is not None and log.is_own)


def _frontiers(abouts: Sequence[About]) -> dict[str, Frontier]:
    """By the data's hash; or by seed, where a world's seeds end on different truths."""
    first = abouts[0]
    if first.world and any(about.frontier != first.frontier for about in abouts):
        return {f"seed {about.settings.seed}": about.frontier for about in abouts}
    return {about.settings.data_sha256: about.frontier for about in abouts}


def _summed_levels(abouts: Sequence[About]) -> Levels:
    levels: Levels = {}
    for about in abouts:
        for feature, level, share, accepted in about.policy.to_numpy():
            sums = levels.setdefault((feature, level), np.zeros(2))
            sums += share, share * accepted
    return levels


@dataclass(frozen=True)
class SettingDetails:
    """One setting's curves, and what its runs share."""

    settings: Identity  # of one of its runs
    log: LogChecks | None  # of one of its runs
    ranked_by: str
    world: str | None  # its class's name
    steps: Ints  # where each point of a curve ends
    scale: MetricScale
    frontiers: dict[str, Frontier]  # by truth
    fitted: set[str]
    curves: ByAgent[list[Curves]]  # for each seed
    policies: ByAgent[Levels]
    on_log: ByAgent[list[PolicyOnLog]]
    whole_log: WholeLog | None

    @classmethod
    def of(cls, agents: Sequence[AgentDetails], odds: Sequence[float]) -> "SettingDetails":
        """`odds` are those that the study tries, if the data is a decision log."""
        first = agents[0]
        return cls(
            settings=first.about.settings,
            log=agents[-1].about.log,
            ranked_by=first.about.ranked_by,
            world=first.about.world,
            steps=first.curves[0].steps,
            scale=MetricScale.of(first.about, steps=int(first.curves[0].steps[-1])),
            frontiers={data: line for agent in agents for data, line in agent.frontiers.items()},
            fitted={models for agent in agents for models in agent.fitted},
            curves={(agent.lam, agent.agent): agent.curves for agent in agents},
            policies={(agent.lam, agent.agent): agent.levels for agent in agents if agent.levels},
            on_log={(agent.lam, agent.agent): agent.on_log for agent in agents if agent.on_log},
            whole_log=whole_log((agent.about.log for agent in agents), odds),
        )

    def at(self, lams: Collection[float]) -> "SettingDetails":
        """Without the other λ."""
        return replace(self, curves=_at(lams, self.curves), policies=_at(lams, self.policies))


def _at(lams: Collection[float], by_agent: ByAgent[T]) -> ByAgent[T]:
    return {(lam, agent): part for (lam, agent), part in by_agent.items() if lam in lams}


class Details(NamedTuple):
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
    lock_outs: pd.DataFrame  # a `LockOut` for each row of `runs`
    metrics: list[str]  # the study's own
    remarks: list[str]  # on what agents gave, and was not kept
    with_greedy: list[str]  # the labels of the learners that gave greedy policies

    @classmethod
    def of(cls, folder: Path, manifest: Manifest, agents: Sequence[AgentDetails]) -> "Details":
        by_setting: dict[str, list[AgentDetails]] = {}
        versions: dict[str, set[str]] = {}
        checksums: dict[str, str] = {}
        for agent in agents:
            by_setting.setdefault(agent.setting, []).append(agent)
            checksums |= agent.checksums
            for package, version in agent.versions:
                versions.setdefault(package, set()).add(version)
        odds = swept_odds(entry.setting for entry in manifest.runs)
        remarks = [f"{agent.agent}: {remark}" for agent in agents for remark in agent.remarks]
        return cls(
            study=manifest.study,
            agents=list(dict.fromkeys(entry.agent for entry in manifest.runs)),
            settings={
                name: SettingDetails.of(members, odds[name]) for name, members in by_setting.items()
            },
            versions=versions,
            notes=manifest.notes,
            seeds=len({entry.seed for entry in manifest.runs}),
            oracles={agent.agent for agent in agents if agent.is_yardstick},
            holdouts={name: _holdouts(members) for name, members in by_setting.items()},
            files=RunFiles(folder.resolve(), manifest.runs, checksums),
            players={agent.agent: agent.about.settings.agent for agent in agents},
            lock_outs=pd.DataFrame([run for agent in agents for run in agent.lock_outs]),
            metrics=list(agents[0].about.settings.metrics),
            remarks=list(dict.fromkeys(remarks)),
            with_greedy=list(dict.fromkeys(agent.agent for agent in agents if agent.has_greedy)),
        )

    def scales(self) -> dict[str, MetricScale]:
        return {name: setting.scale for name, setting in self.settings.items()}

    def by_value(self) -> list[str]:
        return [name for name, setting in self.settings.items() if setting.ranked_by == "value"]

    @property
    def has_several(self) -> bool:
        """Whether there is more to rank across than one setting, or one log's odds."""
        swept = sum(map(len, self.sweeps().values()))
        return len(self.settings) - swept + len(self.sweeps()) > 1

    def sweeps(self) -> dict[str, dict[float, str]]:
        """The settings of decision logs: by their name less the odds, and then by falling odds."""
        by_log: dict[str, dict[float, str]] = {}
        for label, setting in self.settings.items():
            if setting.log:
                by_log.setdefault(without_odds(label), {})[setting.log.refused_odds] = label
        return {name: dict(sorted(sweep.items(), reverse=True)) for name, sweep in by_log.items()}

    def later_odds(self) -> set[str]:
        """The settings of decision logs, but for each log's first."""
        return {label for sweep in self.sweeps().values() for label in list(sweep.values())[1:]}


def _holdouts(agents: Sequence[AgentDetails]) -> Holdouts:
    checks = {(agent.lam, agent.agent): agent.holdouts for agent in agents}
    return Holdouts(agents[-1].about, checks)
