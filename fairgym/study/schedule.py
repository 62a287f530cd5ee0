"""When an agent is asked for its policy, and when it is told of outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from fairgym.core import checks
from fairgym.core.settings import Settings, setting

MAX_EPISODES = 100_000


@dataclass(frozen=True)
class Schedule(Settings):
    """Rounds, episodes and an end to learning. The runner applies them, not the environment."""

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
        "from this step on, an agent is told nothing and its policy stays; it counts from the "
        "first episode's first step (default: never)",
        sweeps=True,
    )
    episodes: int = setting(
        1,
        partial(checks.whole, high=MAX_EPISODES),
        "N",
        "episodes that one agent lives through, each with its own arrivals; the last is scored",
        sweeps=True,
    )

    def learning_steps(self, horizon: int) -> int:
        """Over all the episodes."""
        steps = self.episodes * horizon
        return steps if self.learn_until is None else min(self.learn_until, steps)

    def learning_steps_in(self, episode: int, horizon: int) -> int:
        """Episodes count from 0."""
        return min(max(self.learning_steps(horizon) - episode * horizon, 0), horizon)

    def rounds(self, horizon: int, episode: int = 0) -> Iterator[int]:
        """The sizes of the rounds from which an agent learns. An episode's last may be short."""
        end = self.learning_steps_in(episode, horizon)
        return (min(self.round_size, end - start) for start in range(0, end, self.round_size))

    def statement(self, horizon: int) -> list[str]:
        """Sentences that tell the user of any episodes, rounds and end to learning."""
        sentences = []
        if self.episodes > 1:
            sentences.append(
                f"Each agent lives through {self.episodes:,} episodes of {horizon:,} steps, and "
                "only the last is scored."
            )
        if self.round_size > 1:
            sentences.append(
                f"Decisions come in rounds of {self.round_size:,}: an agent has one policy for a "
                "round, and learns its outcomes at the end."
            )
        end = self.learning_steps(horizon)
        if end < self.episodes * horizon:
            episode, step = divmod(end, horizon)
            start = f"step {step:,}"
            if self.episodes > 1:
                start += f" of episode {episode:,} (the first is 0)"
            sentences.append(f"From {start} on, agents are told nothing and their policies stay.")
        return sentences
