"""What is stored about a run, beside its log."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

from fairgym.core.objective import Scoring
from fairgym.core.settings import take
from fairgym.envs.rules import Rules

Json = dict[str, Any]


@dataclass(frozen=True)
class AgentIdentity:
    name: str
    options: Json
    code_sha256: str


@dataclass(frozen=True)
class Identity:
    """Everything that determines a run's result."""

    fairgym: str
    data_sha256: str
    environment: Rules
    scoring: Scoring
    agent: AgentIdentity
    lam: float
    seed: int
    source_sha256: str = ""  # of the parts of fairgym that a run passes through

    def key(self) -> str:
        text = json.dumps(asdict(self), sort_keys=True, default=repr)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @classmethod
    def read(cls, stored: Json) -> Self:
        """A setting that is newer than the run takes its default."""
        parts = {"environment": Rules, "scoring": Scoring, "agent": AgentIdentity}
        return cls(**stored | {key: part(**take(part, stored[key])) for key, part in parts.items()})


@dataclass(frozen=True)
class HoldoutChecks:
    """What a run's scores owe to who was held out."""

    rows: int
    floor: float  # the last policy's balance once the groups are shuffled
    taught_regret: float | None  # on a smoothed truth, of the optimum on all the arriving labels
    changes: dict[str, list[float]]  # by metric: how far each resample of the rows moves it


@dataclass(frozen=True)
class About:
    """A run file's metadata."""

    key: str
    settings: Identity
    data: Json  # as the study states it
    versions: dict[str, str]
    groups: dict[str, list[Any]]  # the columns of `Monitor.groups`
    frontier: list[tuple[float, float]]
    fitted: str = ""  # the models behind the oracle, on a plain holdout
    late_sources: dict[str, str] = field(default_factory=dict)  # see `plugins.code.Opened`
    pool: dict[str, list[Any]] = field(default_factory=dict)  # the columns of `Monitor.pool`
    policy: dict[str, list[Any]] = field(default_factory=dict)  # the last one, by feature
    truth: str | None = None  # "holdout", "smoothed" or "joint"; None before release 0.4.0
    holdout: HoldoutChecks | None = None


class Entry(NamedTuple):
    """A run as the manifest names it. Two entries may share a file."""

    setting: str
    agent: str
    lam: float
    seed: int
    options: Json
    file: str

    @property
    def place(self) -> tuple[str, str, float, int]:
        """Where it is in the study's grid."""
        return self.setting, self.agent, self.lam, self.seed

    def in_words(self) -> str:
        return f"{self.agent}, lam={self.lam:g}, seed {self.seed}"


class Notes(NamedTuple):
    """What a reader must know of one setting."""

    truth: list[str]  # what policies are scored on, and what the oracle is
    warnings: list[str]


class Manifest(NamedTuple):
    study: str  # as TOML
    runs: list[Entry]
    notes: dict[str, Notes]  # by setting; the first release stored none


class Failure(NamedTuple):
    """`step` is None if no step was under way, or the worker died with the knowledge."""

    error: str
    step: int | None = None
    traceback: str = ""
