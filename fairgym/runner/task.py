"""One run as a self-contained piece of work, for any process on any machine."""

import importlib.metadata
import pickle
import platform
import threading
import traceback
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fairgym.core.checks import InputError
from fairgym.core.frontier import frontier
from fairgym.data.population import Population
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.plugins.user_code import allow_imports
from fairgym.runner.episode import Episode
from fairgym.store.records import About, Failure, Identity, Json
from fairgym.store.run_file import encode_run
from fairgym.version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "gymnasium",
    "scikit-learn",
    "torch",
    "stable-baselines3",
)
# Agents may seed global generators, so runs must not share a process at the same time.
_one_at_a_time = threading.Lock()
_frontiers: dict[object, list[tuple[float, float]]] = {}


@dataclass(frozen=True)
class Task:
    """One run. `data` is what the study says of the dataset."""

    file: str
    settings: Identity
    data: Json
    population: Population
    agent: bytes
    agent_root: str | None
    is_oracle: bool

    def environment(self) -> SelectiveLabelsEnv:
        return SelectiveLabelsEnv(self.population, **asdict(self.settings.environment))

    def build_agent(self, env: SelectiveLabelsEnv, rng: np.random.Generator) -> Any:
        allow_imports(self.agent_root)
        given = {"truth": env.oracle_joint} if self.is_oracle else {}
        options = pickle.loads(pickle.dumps(self.settings.agent.options))
        cls = pickle.loads(self.agent)
        return cls(env.problem, lam=self.settings.lam, rng=rng, **options, **given)


@cache
def versions() -> dict[str, str]:
    found = {"fairgym": __version__, "python": platform.python_version()}
    installed = {name: list(importlib.metadata.distributions(name=name)) for name in _PACKAGES}
    return found | {name: each[0].version for name, each in installed.items() if each}


@cache
def _threads() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)

    return ThreadpoolController()


def execute(task: Task) -> bytes | Failure:
    """The run's file, or why there is none."""
    settings, step = task.settings, None
    # One BLAS thread: more would fight the other workers, and could change the last digits.
    with _one_at_a_time, _threads().limit(limits=1):
        try:
            if settings.fairgym != __version__:
                raise InputError(f"a worker has fairgym {__version__}, not {settings.fairgym}")
            env = task.environment()
            episode = Episode(env, settings.lam, settings.seed, settings.scoring)
            agent = task.build_agent(env, episode.streams.agent)
            try:
                episode.play(agent)
            finally:
                step = episode.t
        except (Exception, SystemExit) as error:
            return Failure(f"{type(error).__name__}: {error}", step, traceback.format_exc())

        problem = settings.data_sha256, settings.environment, settings.scoring
        if problem not in _frontiers:
            _frontiers[problem] = frontier(env.oracle_joint, episode.monitor.objective, env.truth)
        groups = episode.monitor.groups().drop(columns="episode")
        columns = groups.astype(object).where(groups.notna(), None).to_dict("list")
        fitted = task.population.fit().models if task.population.fit else ""
        parts = task.data, versions(), columns, _frontiers[problem], fitted
        about = About(settings.key(), settings, *parts)
        return encode_run(episode.log(), about)
