"""The environment ids."""

import gymnasium as gym

from fairgym.data.registry import SOURCES


def register() -> None:
    for name in (source.__name__ for source in SOURCES):
        gym.register(
            f"fairgym/{name}-v0",
            entry_point=f"fairgym.envs.env:{name}Env",
            vector_entry_point=f"fairgym.envs.vector:{name}VectorEnv",
            order_enforce=False,  # The environments check this themselves, at no cost per step.
        )
