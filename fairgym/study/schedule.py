"""When an agent is asked for its policy, and when it is told of outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from fairgym.core import checks
from fairgym.core.settings import Settings, setting


@dataclass(frozen=True)
class Schedule(Settings):
    """Rounds, and a step at which learning stops. The runner applies them, not the environment."""

    round_size: int = setting(
        1,
        checks.whole,
        "N",
        "arrivals that one policy decides; their outcomes come together, at the round's end",
        sweeps=True,
    )
    learn_until: int | None = setting(
        None,
        partial(checks.whole, low=0),
        "T",
        "from this step on, an agent is told nothing and its policy stays (default: never)",
        sweeps=True,
    )

    def learning_steps(self, horizon: int) -> int:
        return horizon if self.learn_until is None else min(self.learn_until, horizon)

    def rounds(self, horizon: int) -> Iterator[int]:
        """The sizes of the rounds from which an agent learns. The last may be cut short."""
        end = self.learning_steps(horizon)
        return (min(self.round_size, end - start) for start in range(0, end, self.round_size))

    def statement(self, horizon: int) -> list[str]:
        """Sentences that tell the user of any rounds, and of any end to learning."""
        sentences = []
        if self.round_size > 1:
            sentences.append(
                f"Decisions come in rounds of {self.round_size:,}: an agent has one policy for a "
                "round, and learns its outcomes at the end."
            )
        end = self.learning_steps(horizon)
        if end < horizon:
            sentences.append(
                f"From step {end:,} on, agents are told nothing and their policies stay."
            )
        return sentences
