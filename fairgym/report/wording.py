"""What the report's sentences are made of."""

from collections.abc import Sequence
from typing import NamedTuple


class Statement(NamedTuple):
    """Something that every reader is told. Its details are folded, or wait for --verbose."""

    text: str
    details: Sequence[str] = ()


def joined(words: Sequence[str], most: int = 30, last: str = " and") -> str:
    """As in "a, b and c". Of more than `most`, the rest are counted."""
    named = list(words[:most])
    if len(words) > most:
        named.append(f"{len(words) - most:,} more")
    if len(named) < 2:
        return "".join(named)
    return f"{', '.join(named[:-1])}{last} {named[-1]}"


def percent(share: float) -> str:
    """A share as a percentage, which is never rounded to 0% or 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    if 0 < share < 0.01 or 0.99 < share < 1:
        return f"{share:.1%}"
    return f"{share:.0%}"


def counted(number: int, one: str, several: str) -> str:
    """As in "1 person" or "1,214 people"."""
    return f"{number:,} {one if number == 1 else several}"
