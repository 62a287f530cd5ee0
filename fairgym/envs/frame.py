"""An episode so far as a picture, from what the agent has seen."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from fairgym.core.agent import Problem
from fairgym.core.checks import Ints

WIDTH, ROW, TOP, LEFT, RIGHT = 640, 16, 80, 200, 110
MOST_GROUPS = 24
KEYS = {"accepted, y=1": "#0072B2", "accepted, other y": "#D55E00", "rejected": "#BBBBBB"}


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def draw_frame(problem: Problem, shown: Ints, unseen: int) -> NDArray[np.uint8]:
    """A bar for each group. `shown` counts the people of known group by (a, y, z)."""
    good = shown[1, 1:2].sum(axis=0)
    counts = np.column_stack([good, shown[1].sum(axis=0) - good, shown[0].sum(axis=0)]).tolist()
    rows = list(zip(problem.groups, counts, strict=True))
    if len(rows) > MOST_GROUPS:
        rows[MOST_GROUPS - 1 :] = [
            ("all other groups", np.sum(counts[MOST_GROUPS - 1 :], axis=0).tolist())
        ]
    all_known = problem.feedback == "full" or problem.context_group is not None
    if not all_known:
        rows.append(("group unknown", [0, 0, unseen]))

    image = Image.new("RGB", (WIDTH, TOP + ROW * (len(rows) + 1)), "white")
    pen, small = ImageDraw.Draw(image), _font(12)
    decided, accepted = int(shown.sum()) + unseen, int(shown[1].sum())
    title = f"{decided:,} of {problem.horizon:,} decided, {accepted:,} accepted"
    pen.text((12, 12), title, "black", _font(18))
    for i, (name, colour) in enumerate(KEYS.items()):
        pen.rectangle((12 + 150 * i, 48, 24 + 150 * i, 60), colour)
        pen.text((30 + 150 * i, 54), name, "black", small, "lm")
    scale = (WIDTH - LEFT - RIGHT) / max(1, *(sum(parts) for _, parts in rows))
    for i, (name, parts) in enumerate(rows):
        top, ends = TOP + ROW * i, LEFT + scale * np.cumsum([0, *parts])
        pen.text((LEFT - 8, top + 6), " ".join(name.split())[:30], "black", small, "rm")
        for start, end, colour in zip(ends, ends[1:], KEYS.values(), strict=False):
            if end > start:
                pen.rectangle((start, top, end, top + 12), colour)
        text = f"{sum(parts):,}"
        if all_known and sum(parts):
            text = f"{1 - parts[2] / sum(parts):.0%} of {text}"
        pen.text((ends[-1] + 6, top + 6), text, "black", small, "lm")
    return np.array(image)
