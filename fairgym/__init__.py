"""Fairness under selective labels. The names below are the public API; other submodules are not."""

from fairgym import options
from fairgym.api import RunsFailed, compare, describe, run_study, write_report
from fairgym.core.agent import Agent, Outcome, Problem
from fairgym.core.beliefs import Belief, DirichletBelief, FiniteBelief
from fairgym.core.checks import InputError
from fairgym.core.functions import balance, regret, solve, value
from fairgym.core.logistic import LogisticBelief
from fairgym.core.metrics import calibration, delta, utility
from fairgym.core.objective import Objective
from fairgym.core.pool_belief import PoolBelief
from fairgym.core.solver.solve import Solution
from fairgym.envs.monitor import Monitor
from fairgym.envs.registration import register as _register
from fairgym.envs.wrappers import BalancePenalty, BeliefObservation
from fairgym.report.figures import plot
from fairgym.runner.conformance import check_agent
from fairgym.store.results import Results, load_results
from fairgym.version import __version__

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
    "compare",
    "delta",
    "describe",
    "load_results",
    "options",
    "plot",
    "regret",
    "run_study",
    "solve",
    "utility",
    "value",
    "write_report",
]

_register()
