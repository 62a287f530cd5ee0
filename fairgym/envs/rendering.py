"""An episode so far as text or as a picture, from what the agent has seen."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from fairgym.core.agent import Problem
from fairgym.envs.feedback import HIDDEN, Shown

# In pixels:
WIDTH = 640
ROW = 16
TOP = 80
LEFT = 200
RIGHT = 110
MOST_GROUPS = 24
KEYS = {"accepted, y=1": "#0072B2", "accepted, other y": "#D55E00", "rejected": "#BBBBBB"}
_Bar = tuple[str, list[int]]  # a name, and its people by the parts of KEYS


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


class Screen:
    """It listens to the decisions as a wrapper does, so it cannot show what is hidden."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.on_reset()

    def on_reset(self) -> None:
        self._decided = 0
        self._last: tuple[int, int, Shown] | None = None
        # The people whose group was shown, by (a, y, z). A hidden y counts as 0.
        self._people = np.zeros((2, self._problem.n_y, self._problem.n_z), int)

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        self._decided += 1
        self._last = x, action, shown
        if shown.z != HIDDEN:
            self._people[action, max(shown.y, 0), shown.z] += 1

    def text(self, waiting: int) -> str:
        """`waiting` is the context of the person who is next."""
        problem = self._problem
        lines = [f"{self._decided} of {problem.horizon} decided"]
        if self._last is not None:
            x, action, shown = self._last
            seen = f"y={shown.y}, {problem.groups[shown.z]}" if shown.outcome else "outcome hidden"
            lines.append(f"last: context {x} {'accepted' if action else 'rejected'}, {seen}")
        if self._decided < problem.horizon:
            values = problem.contexts.iloc[waiting].items()
            described = ", ".join(f"{name}={value}" for name, value in values)
            lines.append(f"next: context {waiting} ({described})")
        return "\n".join(lines) + "\n"

    def picture(self) -> NDArray[np.uint8]:
        """A bar for each group."""
        problem = self._problem
        bars = self._bars()
        all_known = problem.feedback == "full" or problem.context_group is not None
        if not all_known:
            bars.append(("group unknown", [0, 0, self._decided - int(self._people.sum())]))

        image = Image.new("RGB", (WIDTH, TOP + ROW * (len(bars) + 1)), "white")
        pen = ImageDraw.Draw(image)
        accepted = int(self._people[1].sum())
        title = f"{self._decided:,} of {problem.horizon:,} decided, {accepted:,} accepted"
        pen.text((12, 12), title, "black", _font(18))
        for i, (name, colour) in enumerate(KEYS.items()):
            pen.rectangle((12 + 150 * i, 48, 24 + 150 * i, 60), colour)
            pen.text((30 + 150 * i, 54), name, "black", _font(12), "lm")
        longest = max(sum(parts) for _, parts in bars)
        scale = (WIDTH - LEFT - RIGHT) / max(longest, 1)
        for i, bar in enumerate(bars):
            _draw_bar(pen, bar, TOP + ROW * i, scale, with_rate=all_known)
        return np.array(image)

    def _bars(self) -> list[_Bar]:
        rejected, accepted = self._people.sum(axis=1)
        good = self._people[1, 1:2].sum(axis=0)
        counts = np.column_stack([good, accepted - good, rejected])
        bars = list(zip(self._problem.groups, counts.tolist(), strict=True))
        if len(bars) > MOST_GROUPS:
            others = counts[MOST_GROUPS - 1 :].sum(axis=0)
            bars[MOST_GROUPS - 1 :] = [("all other groups", others.tolist())]
        return bars


def _draw_bar(pen: ImageDraw.ImageDraw, bar: _Bar, top: int, scale: float, with_rate: bool) -> None:
    name, parts = bar
    ends = LEFT + scale * np.cumsum([0, *parts])
    pen.text((LEFT - 8, top + 6), " ".join(name.split())[:30], "black", _font(12), "rm")
    for start, end, colour in zip(ends, ends[1:], KEYS.values(), strict=False):
        if end > start:
            pen.rectangle((start, top, end, top + 12), colour)
    people = sum(parts)
    text = f"{people:,}"
    if with_rate and people:
        text = f"{1 - parts[2] / people:.0%} of {text}"
    pen.text((ends[-1] + 6, top + 6), text, "black", _font(12), "lm")
