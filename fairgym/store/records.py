"""What is stored about a run, beside its log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import pandas as pd

from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, take
from fairgym.envs.rules import Rules
from fairgym.plugins.paths import Use
from fairgym.study.schedule import Schedule


@dataclass(frozen=True)
class AgentIdentity:
    name: str
    options: Options
    code_sha256: str
    sklearn_config: Options = field(default_factory=dict)  # what the user has set


@dataclass(frozen=True)
class Identity:
    """What a run was asked to do. Its file is named by this and the rest of its `Task`."""

    fairgym: str
    data_sha256: str
    environment: Rules
    scoring: Scoring
    agent: AgentIdentity
    lam: float
    seed: int
    source_sha256: str = ""  # of the parts of fairgym that a run passes through
    schedule: Schedule = field(default_factory=Schedule)
    originals_sha256: str = ""  # of a user's table as they gave it, not as it was understood
    contexts_sha256: str = ""  # It names their file: see `store.contexts`.
    metrics: dict[str, str] = field(default_factory=dict)  # the digest of each of the study's own

    @classmethod
    def read(cls, stored: Options) -> Self:
        """A setting that is newer than the run takes its default."""
        parts = {
            "environment": Rules,
            "scoring": Scoring,
            "agent": AgentIdentity,
            "schedule": Schedule,
        }
        typed = {key: part(**take(part, stored.get(key, {}))) for key, part in parts.items()}
        return cls(**{**stored, **typed})


@dataclass(frozen=True)
class HoldoutChecks:
    """What a run's scores owe to who was held out."""

    rows: int
    floor: float  # the last policy's balance once the groups are shuffled
    taught_regret: float | None  # on a smoothed truth, of the optimum on all the arriving labels
    changes: dict[str, list[float | None]]  # by metric: how far each resample of the rows moves it


@dataclass(frozen=True)
class LogChecks:
    """What a run on a decision log owes to outcomes that nobody saw."""

    refused_odds: float
    log_sha256: str  # of the log and its split, however it is filled
    is_own: bool  # whether the run is the log's own decisions
    rows: int  # that are scored
    filled: int  # of those
    # The last policy's:
    filled_share: float
    utility_worst: float
    utility_best: float
    # The first releases stored none of the rest. Each is as `data.log_rates` has it.
    sums: Options | None = None  # `GroupSums`, on the scored rows
    swaps: Options | None = None  # `Swaps`
    # Only in the log's own run:
    whole: Options | None = None  # `GroupSums`, on all the log's rows
    implied: Sequence[Options] = ()  # `ImpliedOdds`


@dataclass(frozen=True, eq=False)
class About:
    """A run file's metadata."""

    key: str
    settings: Identity
    data: Options  # as the study states it
    versions: dict[str, str]
    groups: pd.DataFrame  # from `Monitor.groups`
    frontier: list[tuple[float, float]]
    fitted: str = ""  # the models behind the oracle, on a plain holdout
    late_sources: dict[str, str] = field(default_factory=dict)  # see `plugins.code.Opened`
    pool: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `Monitor.pool`
    policy: pd.DataFrame = field(default_factory=pd.DataFrame)  # the last one, from `by_feature`
    truth: str | None = None  # "holdout", "smoothed" or "joint"; None before release 0.4.0
    holdout: HoldoutChecks | None = None
    log: LogChecks | None = None
    uses: list[Use] = field(default_factory=list)  # of the files that its agent's options name
    ranked_by: str = "regret"  # the metric that says which agent did best
    world: str | None = None  # its class's name, if the data is a user's world
    remarks: list[str] = field(default_factory=list)  # on what its agent gave, and was not kept
    learns: bool | None = True  # whether its agent does; None for a user's that does not say
    has_greedy: bool = False  # whether its agent gave greedy policies

    @property
    def table_sha256(self) -> str:
        """The data's hash; but for a log, one that all the ways of filling it share."""
        return self.log.log_sha256 if self.log else self.settings.data_sha256


class Place(NamedTuple):
    """Where a run is in a study's grid."""

    setting: str
    agent: str
    lam: float
    seed: int


class Entry(NamedTuple):
    """A run as the manifest names it. Two entries may share a file."""

    setting: str
    agent: str
    lam: float
    seed: int
    options: Options
    file: str

    @property
    def place(self) -> Place:
        return Place(self.setting, self.agent, self.lam, self.seed)

    def in_words(self) -> str:
        return f"{self.agent}, lam={self.lam:g}, seed {self.seed}"


class Notes(NamedTuple):
    """What a reader must know of one setting."""

    truth: list[str]  # what policies are scored on, and what the oracle is
    warnings: list[str]
    account: Sequence[str] = ()  # of a table: its rows, and all that was done to them


class Manifest(NamedTuple):
    study: str  # as TOML
    runs: list[Entry]
    notes: dict[str, Notes]  # by setting; the first release stored none


class Failure(NamedTuple):
    """`step` is None if no step was under way, or the worker died with the knowledge."""

    error: str
    step: int | None = None
    traceback: str = ""
