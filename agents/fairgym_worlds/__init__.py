"""The worlds that ship with fairgym. They use its public names alone, as a world of yours would."""

from fairgym_worlds.discouraged import Discouraged
from fairgym_worlds.gaming import Gaming
from fairgym_worlds.shift import Shift

__all__ = ["Discouraged", "Gaming", "Shift"]
