"""Fairness under selective labels. The names below are the public API; other submodules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairgym import options
from fairgym.core.agent import Agent, Outcome, Problem
from fairgym.core.beliefs.base import Belief
from fairgym.core.beliefs.dirichlet import DirichletBelief
from fairgym.core.beliefs.finite import FiniteBelief
from fairgym.core.beliefs.logistic import LogisticBelief
from fairgym.core.beliefs.pool import PoolBelief
from fairgym.core.checks import InputError
from fairgym.core.functions import balance, regret, solve, value
from fairgym.core.metrics import calibration, delta, utility
from fairgym.core.objective import Objective
from fairgym.core.solver.solve import Solution
from fairgym.envs.env import register as _register
from fairgym.envs.monitor import Monitor
from fairgym.envs.wrappers import BalancePenalty, BeliefObservation
from fairgym.version import __version__

if TYPE_CHECKING:
    from fairgym.api import RunsFailed, compare, describe, merge, run_study, write_report
    from fairgym.report.plotting import plot
    from fairgym.runner.conformance import check_agent
    from fairgym.runner.world_conformance import check_world
    from fairgym.store.results import Results, load_results

# Loaded when first used, so that someone who wants only the environment does not wait for them.
_LAZY_MODULES = {
    "Results": "fairgym.store.results",
    "RunsFailed": "fairgym.api",
    "check_agent": "fairgym.runner.conformance",
    "check_world": "fairgym.runner.world_conformance",
    "compare": "fairgym.api",
    "describe": "fairgym.api",
    "load_results": "fairgym.store.results",
    "merge": "fairgym.api",
    "plot": "fairgym.report.plotting",
    "run_study": "fairgym.api",
    "write_report": "fairgym.api",
}

__all__ = [
    "Agent",
    "BalancePenalty",
    "Belief",
    "BeliefObservation",
    "DirichletBelief",
    "FiniteBelief",
    "InputError",
    "LogisticBelief",
    "Monitor",
    "Objective",
    "Outcome",
    "PoolBelief",
    "Problem",
    "Results",
    "RunsFailed",
    "Solution",
    "__version__",
    "balance",
    "calibration",
    "check_agent",
    "check_world",
    "compare",
    "delta",
    "describe",
    "load_results",
    "merge",
    "options",
    "plot",
    "regret",
    "run_study",
    "solve",
    "utility",
    "value",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'fairgym' has no attribute {name!r}")
    return getattr(import_module(_LAZY_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_MODULES})


_register()
