"""The settings that every environment has, whatever its data."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.settings import Settings, choice, setting


def _steps(_: str, given: Any) -> int:
    return checks.whole("the number of steps (horizon)", given, high=checks.MAX_STEPS)


@dataclass(frozen=True)
class Rules(Settings):
    """`Dynamics` acts on these, and fills in those that are left to the data."""

    feedback: str = choice("selective", ("selective", "full"), "full reveals the rejected too")
    arrivals: str | None = choice(
        None,
        ("replay", "shuffle", "iid"),
        "file order (the default for tables) or shuffled, scored on the held-out rows; or drawn "
        "from the whole table and scored on it",
    )
    horizon: int | None = setting(
        None,
        _steps,
        "T",
        "arrivals in a run (default: all arriving rows)",
        sweeps=True,
        flag="steps",
    )
    utility: ArrayLike | None = setting(
        None, checks.nested, "TABLE", "u[y, a] (default: [[1,0],[0,1]])", sweeps=True, depth=2
    )
