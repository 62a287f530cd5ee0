"""`check_agent`: tell an agent's author what is wrong before a study does."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairgym.core.checks import InputError
from fairgym.core.settings import Options
from fairgym.data.synthetic import Synthetic
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.rules import Rules
from fairgym.plugins import agents
from fairgym.plugins.code import Code
from fairgym.plugins.models import unpacked, with_own_model
from fairgym.runner.episode import Episode
from fairgym.runner.local import generators_kept


class _Trial(NamedTuple):
    data: Synthetic
    rules: Rules
    lam: float

    def in_words(self) -> str:
        words = f"lam={self.lam}, {self.data.n_x} contexts, {self.rules.feedback} feedback"
        return f"{words}, after a history" if self.rules.history else words


# The usual case, an odd shape with all revealed, and known models.
_TRIALS = [
    _Trial(Synthetic(n_x=7, n_z=3), Rules(horizon=150), lam=0.25),
    _Trial(Synthetic(n_x=5), Rules(horizon=40), lam=0.0),
    _Trial(Synthetic(n_x=3, n_z=4), Rules(feedback="full", horizon=40), lam=1.0),
    _Trial(Synthetic(n_x=2, models=3), Rules(horizon=6), lam=0.5),
]
_WITH_HISTORY = _Trial(
    Synthetic(n_x=4), Rules(horizon=20, history=30, history_rule="harsh"), lam=0.25
)


def check_agent(agent: type | str, **options: Any) -> None:
    """Run an agent twice on a few small problems, and raise InputError if anything is wrong.

    It must not raise; every policy must have shape [X], lie in [0, 1] and hold no NaN; and the same
    `rng` must give the same run. An agent may decline some of the problems, though not all, by
    raising InputError when it is built.

    Args:
        agent: a class, or anything that `--agent` takes.
        options: passed to its constructor.

    Raises:
        InputError: with what is wrong, and on which problem.

    Example:
        >>> import fairgym
        >>> class TooKeen:
        ...     def __init__(self, problem, *, lam, rng):
        ...         self.chances = [1.5] * problem.n_x
        ...     def policy(self):
        ...         return self.chances
        ...     def observe(self, x, action, outcome):
        ...         pass
        >>> fairgym.check_agent("random")
        >>> try:
        ...     fairgym.check_agent(TooKeen)
        ... except fairgym.InputError as error:
        ...     print(error)
        TooKeen fails at step 0 (lam=0.25, 7 contexts, selective feedback): ...1.5...
    """
    if not isinstance(agent, type | str):
        raise InputError("check_agent takes an agent's class, not an instance")
    spec = agents.parse_agent(agent) if isinstance(agent, str) else agents.AgentSpec(agent)
    spec = agents.AgentSpec(spec.target, {**spec.options, **options})
    name = spec.short_name()
    loaded = agents.load_agent(spec.target, Path())
    complete = agents.complete_options(spec, loaded.cls, {})
    given = unpacked(with_own_model(agents.AgentSpec(spec.target).text(), complete, Path()))
    is_oracle = spec.target in agents.ORACLES
    trials = [*_TRIALS, _WITH_HISTORY] if agents.has_start(loaded.cls) else _TRIALS
    with generators_kept():
        declined = [_check(loaded.code, name, given, is_oracle, trial) for trial in trials]
    if all(declined):
        raise InputError(f"{name} cannot be built: {declined[0]}")


def _check(
    code: Code, name: str, options: Options, is_oracle: bool, trial: _Trial
) -> InputError | None:
    """Two runs on one problem, each opened as a study's is. Returns why it declined, if it did."""
    lam = trial.lam
    where = trial.in_words()
    logs = []
    for _run in range(2):
        env = SelectiveLabelsEnv(trial.data.load(), **asdict(trial.rules))
        episode = Episode(env, lam, seed=0)
        truth = {"truth": env.dynamics.arrivals.for_oracle()} if is_oracle else {}
        with code.opened() as (cls, _):
            try:
                built = cls(env.problem, lam=lam, rng=episode.streams.agent, **options, **truth)
            except InputError as error:
                return error
            except Exception as error:
                raise InputError(f"{name} cannot be built ({where}): {error!r}") from error
            try:
                episode.play(built)
            except Exception as error:
                fault = error if isinstance(error, InputError) else repr(error)
                raise InputError(f"{name} fails at step {episode.t} ({where}): {fault}") from error
        logs.append(episode.log()[["action", "utility", "balance", "entropy"]].to_numpy())
    if not np.array_equal(*logs):
        step = int(np.argmax((logs[0] != logs[1]).any(axis=1)))
        raise InputError(
            f"{name} is not reproducible from its rng: two runs with one seed part at step "
            f"{step} ({where}). Draw only from the rng given."
        )
    return None
