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
WAITING_KEY = {"accepted, waiting": "#F0E442"}  # under a delay
_GOOD, _OTHER, _REJECTED, _WAITING = range(4)
_Bar = tuple[str, list[int]]  # a name, and its people by the parts of the keys


def _part(action: int, y: int) -> int:
    """Which part of a bar a person is in."""
    if not action:
        return _REJECTED
    if y == HIDDEN:
        return _WAITING
    return _GOOD if y == 1 else _OTHER


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


class Screen:
    """It listens to the decisions as a wrapper does, so it cannot show what is hidden."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._keys = KEYS | WAITING_KEY if problem.delay else KEYS
        self.on_reset()

    def on_reset(self) -> None:
        self._decided = 0
        self._last: tuple[int, int, Shown] | None = None
        # People by the parts of KEYS and WAITING_KEY, and by group. The last column is HIDDEN's.
        self._people = np.zeros((4, self._problem.n_z + 1), int)

    def on_decision(self, x: int, action: int, shown: Shown) -> None:
        self._decided += 1
        self._last = x, action, shown
        self._people[_part(action, shown.y), shown.z] += 1
        for late in shown.late:
            y, z = late.outcome
            group_before = HIDDEN if self._problem.context_group is None else z
            self._people[_part(late.action, HIDDEN), group_before] -= 1
            self._people[_part(late.action, y), z] += 1

    def text(self, waiting: int) -> str:
        """`waiting` is the context of the person who is next."""
        problem = self._problem
        lines = [f"{self._decided} of {problem.horizon} decided"]
        if self._last is not None:
            x, action, shown = self._last
            seen = f"y={shown.y}, {problem.groups[shown.z]}" if shown.outcome else "outcome hidden"
            lines.append(f"last: context {x} {'accepted' if action else 'rejected'}, {seen}")
            for late in shown.late:
                y, z = late.outcome
                lines.append(f"late: context {late.x}, {late.age} ago, y={y}, {problem.groups[z]}")
        if self._decided < problem.horizon:
            values = problem.contexts.iloc[waiting].items()
            described = ", ".join(f"{name}={value}" for name, value in values)
            lines.append(f"next: context {waiting} ({described})")
        return "\n".join(lines) + "\n"

    def picture(self) -> NDArray[np.uint8]:
        """A bar for each group."""
        problem = self._problem
        bars = self._bars()
        shows_everyone = problem.feedback == "full" and not problem.delay
        all_known = shows_everyone or problem.context_group is not None
        if not all_known:
            bars.append(("group unknown", self._people[:, HIDDEN].tolist()))

        image = Image.new("RGB", (WIDTH, TOP + ROW * (len(bars) + 1)), "white")
        pen = ImageDraw.Draw(image)
        accepted = self._decided - int(self._people[_REJECTED].sum())
        title = f"{self._decided:,} of {problem.horizon:,} decided, {accepted:,} accepted"
        pen.text((12, 12), title, "black", _font(18))
        for i, (name, colour) in enumerate(self._keys.items()):
            pen.rectangle((12 + 150 * i, 48, 24 + 150 * i, 60), colour)
            pen.text((30 + 150 * i, 54), name, "black", _font(12), "lm")
        longest = max(sum(parts) for _, parts in bars)
        scale = (WIDTH - LEFT - RIGHT) / max(longest, 1)
        for i, bar in enumerate(bars):
            _draw_bar(pen, bar, TOP + ROW * i, scale, with_rate=all_known)
        return np.array(image)

    def _bars(self) -> list[_Bar]:
        counts = self._people[:, :HIDDEN].T
        bars = list(zip(self._problem.groups, counts.tolist(), strict=True))
        if len(bars) > MOST_GROUPS:
            others = counts[MOST_GROUPS - 1 :].sum(axis=0)
            bars[MOST_GROUPS - 1 :] = [("all other groups", others.tolist())]
        return bars


def _draw_bar(pen: ImageDraw.ImageDraw, bar: _Bar, top: int, scale: float, with_rate: bool) -> None:
    name, parts = bar
    ends = LEFT + scale * np.cumsum([0, *parts])
    pen.text((LEFT - 8, top + 6), " ".join(name.split())[:30], "black", _font(12), "rm")
    for start, end, colour in zip(ends, ends[1:], (KEYS | WAITING_KEY).values(), strict=False):
        if end > start:
            pen.rectangle((start, top, end, top + 12), colour)
    people = sum(parts)
    text = f"{people:,}"
    if with_rate and people:
        text = f"{1 - parts[_REJECTED] / people:.0%} of {text}"
    pen.text((ends[-1] + 6, top + 6), text, "black", _font(12), "lm")
