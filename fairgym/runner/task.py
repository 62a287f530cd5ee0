"""One run as a self-contained piece of work, for any process on any machine."""

import importlib.metadata
import pickle
import platform
import threading
import traceback
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from fairgym.core.checks import InputError
from fairgym.core.frontier import frontier
from fairgym.core.objective import Objective
from fairgym.data.dataset import Generated, Rows
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.plugins.user_code import allow_imports
from fairgym.runner.episode import Episode
from fairgym.store.run_file import encode_run
from fairgym.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "gymnasium", "torch", "stable-baselines3")
# Agents may seed global generators, so runs must not share a process at the same time.
_one_at_a_time = threading.Lock()
_frontiers: dict[str, list[tuple[float, float]]] = {}


@dataclass(frozen=True)
class Task:
    """`settings` holds everything that determines the result, and `key` is its hash."""

    key: str
    file: str
    settings: dict[str, Any]
    data: dict[str, Any]
    dataset: Rows | Generated
    agent: bytes
    agent_root: str | None
    is_oracle: bool

    def environment(self) -> SelectiveLabelsEnv:
        return SelectiveLabelsEnv(self.dataset, **self.settings["environment"])

    def build_agent(self, env: SelectiveLabelsEnv, rng: np.random.Generator) -> Any:
        allow_imports(self.agent_root)
        given = {"truth": env.truth} if self.is_oracle else {}
        options = pickle.loads(pickle.dumps(self.settings["agent"]["options"]))
        cls = pickle.loads(self.agent)
        return cls(env.problem, lam=self.settings["lam"], rng=rng, **options, **given)


class Failure(NamedTuple):
    """`step` is None if no step was under way, or the worker died with the knowledge."""

    error: str
    step: int | None = None
    traceback: str = ""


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
            if settings["fairgym"] != __version__:
                raise InputError(f"a worker has fairgym {__version__}, not {settings['fairgym']}")
            env = task.environment()
            episode = Episode(env, settings["lam"], settings["seed"], **settings["scoring"])
            agent = task.build_agent(env, episode.streams.agent)
            try:
                episode.play(agent)
            finally:
                step = episode.t
        except (Exception, SystemExit) as error:
            return Failure(f"{type(error).__name__}: {error}", step, traceback.format_exc())

        problem = repr([settings[name] for name in ("data_sha256", "environment", "scoring")])
        if problem not in _frontiers:
            objective = Objective(utility=env.problem.utility, **settings["scoring"])
            _frontiers[problem] = frontier(env.truth, objective)
        groups = episode.monitor.groups().drop(columns="episode")
        about = {
            "key": task.key,
            "settings": settings,
            "data": task.data,
            "versions": versions(),
            "groups": groups.astype(object).where(groups.notna(), None).to_dict("list"),
            "frontier": _frontiers[problem],
        }
        return encode_run(episode.log(), about)
