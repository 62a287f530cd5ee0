"""Asking an agent what it would do if it had nothing more to learn."""

from typing import Any

from fairgym.core import checks
from fairgym.core.checks import Floats
from fairgym.data.world.calls import cause_of
from fairgym.plugins.agents import optional_method


class GreedyPolicies:
    """A released agent may have a `greedy_policy` for another purpose, so it never fails a run.

    Attributes:
        remarks: for the user, if its answers are not kept.
    """

    def __init__(self, agent: Any, n_x: int) -> None:
        self._method = optional_method(agent, "greedy_policy")
        self._n_x = n_x
        self.remarks: list[str] = []

    @property
    def is_given(self) -> bool:
        """Whether it has the method, and every answer so far was a policy."""
        return self._method is not None

    def ask(self) -> Floats | None:
        if self._method is None:
            return None
        try:
            return checks.as_policy(self._method(), self._n_x).copy()
        except Exception as error:
            self._method = None
            self.remarks.append(
                f"greedy_policy() gave no policy ({cause_of(error)}), so its effects are not split "
                "into exploring and learning."
            )
            return None
