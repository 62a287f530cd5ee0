"""The built-in problem that a shipped world starts from."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym import options

Joint = NDArray[np.float64]  # [X, Y, Z]

# The narrow problems, each with the group that a world singles out unless it is told another.
USUAL_GROUPS = {"compas": "Male / African-American", "fico": "Black", "synthetic": "group 0"}


class BaseProblem(NamedTuple):
    joint: Joint
    contexts: pd.DataFrame
    groups: tuple[str, ...]
    z: int  # of the group that is singled out


def load_base(base: str, group: str | None) -> BaseProblem:
    """A built-in narrow problem, with its `iid` truth."""
    options.one_of("base", base, USUAL_GROUPS)
    env = gym.make(f"fairgym/{base.capitalize()}-v0", arrivals="iid")
    problem = env.get_wrapper_attr("problem")
    if group is None:
        group = USUAL_GROUPS[base]
    options.one_of("group", group, problem.groups)
    contexts = problem.contexts
    if base == "synthetic":
        contexts = contexts.astype(str)  # Its contexts' numbers are names, and no amounts.
    return BaseProblem(
        joint=env.get_wrapper_attr("truth").copy(),
        contexts=contexts,
        groups=problem.groups,
        z=problem.groups.index(group),
    )
