"""`check_agent`: tell an agent's author what is wrong before a study does."""

from pathlib import Path
from typing import Any

import numpy as np

from fairgym.core.checks import InputError
from fairgym.data.synthetic import Synthetic
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.plugins.agents import ORACLE, AgentSpec, complete_options, load_agent, parse_agent
from fairgym.plugins.code import Code
from fairgym.runner.episode import Episode
from fairgym.runner.local import generators_kept

# (data, horizon, feedback, λ): the usual case, an odd shape with all revealed, and known models.
_TRIALS = [
    (Synthetic(n_x=7, n_z=3), 150, "selective", 0.25),
    (Synthetic(n_x=5), 40, "selective", 0.0),
    (Synthetic(n_x=3, n_z=4), 40, "full", 1.0),
    (Synthetic(n_x=2, models=3), 6, "selective", 0.5),
]


def check_agent(agent: type | str, **options: Any) -> None:
    """Run an agent twice on a few small problems, and raise InputError if anything is wrong.

    It must not raise; every policy must have shape [X], lie in [0, 1] and hold no NaN; and the same
    `rng` must give the same run. An agent may decline some of the problems, though not all, by
    raising InputError when it is built.

    Args:
        agent: a class, or anything that `--agent` takes.
        options: passed to its constructor.
    """
    if not isinstance(agent, type | str):
        raise InputError("check_agent takes an agent's class, not an instance")
    spec = parse_agent(agent) if isinstance(agent, str) else AgentSpec(agent)
    spec = AgentSpec(spec.target, spec.options | options)
    loaded, name = load_agent(spec.target, Path()), spec.short_name()
    options = complete_options(spec, loaded.cls, {})
    with generators_kept():
        declined = [
            _check(loaded.code, name, options, spec.target == ORACLE, *trial) for trial in _TRIALS
        ]
    if all(declined):
        raise InputError(f"{name} cannot be built: {declined[0]}")


def _check(
    code: Code,
    name: str,
    options: dict[str, Any],
    is_oracle: bool,
    source: Synthetic,
    horizon: int,
    feedback: str,
    lam: float,
) -> InputError | None:
    """Two runs on one problem, each opened as a study's is. Returns why it declined, if it did."""
    logs, where = [], f"lam={lam}, {source.n_x} contexts, {feedback} feedback"
    for _run in range(2):
        env = SelectiveLabelsEnv(source.load(), horizon=horizon, feedback=feedback)
        episode = Episode(env, lam, seed=0)
        given = options | ({"truth": env.truth} if is_oracle else {})
        with code.opened() as (cls, _):
            try:
                built = cls(env.problem, lam=lam, rng=episode.streams.agent, **given)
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
