"""What a user can say about a table."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.settings import Check, seed, setting, switch
from fairgym.data.dataset import TableSource

DEFAULT_BINS = 4
MAX_BINS = 1000


def fold(text: object) -> str:
    """A name without what typing varies: case, padding and Unicode form."""
    visible = str(text).replace("\ufeff", "").replace("\u200b", "").replace("\0", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def _split_names(given: Any) -> list[str]:
    """A list as it is; text split at commas, with quotes round a name that has one."""
    if isinstance(given, str):
        given = next(csv.reader([" ".join(given.splitlines())], skipinitialspace=True), [])
    return [str(each).strip() for each in _listed(given)]


def names(option: str, given: Any) -> list[str]:
    if not all(found := _split_names(given)):
        raise InputError(f"{option} has an empty column name")
    return list({fold(name): name for name in found}.values())


def _all_names(option: str, given: Any) -> list[str]:
    if len(found := names(option, given)) < len(_split_names(given)):
        raise InputError(f"{option} has the same name twice")
    return found


def _missing(_: str, given: Any) -> list[Any]:
    """{column: values} is another way to write COL=VALUE."""
    if isinstance(given, Mapping):
        return [f"{name}={value}" for name, each in given.items() for value in _listed(each)]
    return _listed(given)


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str | bytes) or not hasattr(given, "__iter__")
    return [given] if is_one else list(given)


def _text(_: str, given: Any) -> str:
    return str(given).strip()


def _by_column(check: Check) -> Check:
    def each(option: str, given: Any) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError(f"{option} must map column names to values, not {given!r}")
        return {str(name): check(str(name), value) for name, value in given.items()}

    return each


def _bins(option: str, given: Any) -> dict[str, int]:
    check = _by_column(lambda _, count: checks.whole("bins", count, 2, MAX_BINS))
    return check(option, given if isinstance(given, Mapping) else {"*": given})


def _edges(name: str, given: Any) -> list[float]:
    edges = [checks.number("an edge", edge, -math.inf, math.inf) for edge in _listed(given)]
    if not edges or edges != sorted(set(edges)):
        raise InputError(f"the edges of {name} must be rising numbers, not {given!r}")
    return edges


def _combine(option: str, given: Any) -> list[tuple[str, list[str]]]:
    """Each set of levels, with its column. {column: levels} is another way to write COL=A,B."""
    sets: list[tuple[str, Any]] = []
    if isinstance(given, Mapping):
        for name, levels in given.items():
            is_nested = all(isinstance(each, list | tuple) for each in _listed(levels))
            sets += [(str(name), each) for each in (levels if is_nested else [levels])]
    else:
        for text in _listed(given):
            name, equals, levels = str(text).partition("=")
            if not equals or not name.strip():
                raise InputError(f"{option} must look like COL=LEVEL,LEVEL, not {text!r}")
            sets.append((name.strip(), levels))
    return [(name, _split_levels(levels)) for name, levels in sets]


def _split_levels(given: Any) -> list[str]:
    """The comma in a bin such as [25, 45) parts nothing."""
    if isinstance(given, str):
        given = re.sub(r'(^|,)\s*(\[[^][,"]+,[^][,"]+\))', r'\1"\2"', given)
    return _split_names(given)


def _holdout(name: str, given: Any) -> float:
    holdout = checks.number(name, given)
    if holdout == 0 or (holdout >= 1 and not holdout.is_integer()):
        raise InputError(
            f"holdout is a share between 0 and 1, or a number of rows; not {holdout:g}"
        )
    return holdout


def _per_column(check: Check, form: str, help: str, read: Callable[[str], Any], **more: Any) -> Any:
    """A mapping by column, whose flag is COL=VALUE; "[COL=]" in `form` lets it be left out."""

    def entry(text: str) -> dict[str, Any]:
        name, _, value = text.rpartition("=")
        if not name and not form.startswith("["):
            raise ValueError
        return {name or "*": read(value)}

    return setting(None, check, form, help, read=entry, repeats=True, **more)


def _column(help: str) -> Any:
    return setting(None, _text, "COL", help, read=str)


def _columns(help: str) -> Any:
    return setting(None, names, "COL,COL", help, read=str)


def _values(help: str) -> Any:
    return setting(None, lambda _, given: _listed(given), "VALUE", help, read=str, repeats=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaybeWide(TableSource):
    wide: bool | None = switch(
        None,
        "take each distinct row as a context, and leave numbers unbinned (default: yes if binned "
        "contexts have under 5 held-out rows each)",
    )


@dataclass(frozen=True, eq=False)
class TableOptions(MaybeWide):
    data: str | os.PathLike[str] | pd.DataFrame | None = None
    outcome: str = _column("the outcome's column")
    favourable: list[Any] = _values(
        "its value for y=1, or a threshold such as '>=50000'; may be repeated"
    )
    sensitive: list[str] = _columns("the columns that form the groups")
    features: list[str] | None = _columns("what agents see (default: all other columns)")
    ignore: list[str] | None = _columns("columns to leave out of the features")
    columns: list[str] | None = setting(
        None, _all_names, "NAME,NAME", "for a file with no header: every column's name", read=str
    )
    bins: dict[str, int] | None = _per_column(
        _bins, "[COL=]N", f"quantile bins for numbers (default: {DEFAULT_BINS})", int
    )
    edges: dict[str, list[float]] | None = _per_column(
        _by_column(_edges),
        "COL=25,45",
        "your own bins; each holds its lower edge",
        lambda text: [float(edge) for edge in text.split(",")],
    )
    caps: dict[str, float] | None = _per_column(
        _by_column(lambda _, cap: checks.number("a cap", cap, -math.inf, math.inf)),
        "COL=2",
        "a level for each value up to a cap",
        float,
        flag="cap",
    )
    categorical: list[str] | None = _columns(
        "columns whose values are all categories: codes, or a word such as NA"
    )
    missing: list[Any] | None = setting(
        None,
        _missing,
        "[COL=]VALUE",
        "one more value that means missing, in one column or in all",
        read=str,
        repeats=True,
    )
    holdout: float = setting(0.2, _holdout, "N", "share or number of last rows", read=float)
    encoding: str | None = setting(
        None, _text, "NAME", "such as cp1251, if it is not found", read=str
    )
    decimal: str | None = setting(
        None, partial(checks.one_of, valid=".,"), "MARK", "'.' or ',', if that is unclear", read=str
    )
    sheet: str | None = setting(None, _text, "NAME", "which sheet of a workbook", read=str)
    unfavourable: list[Any] | None = _values(
        "its value for y=0, beside no; any other is then warned of; may be repeated"
    )
    count: str | None = _column("a column that says how many people each row stands for")
    decision: str | None = _column(
        "for a decision log: the column that says who was accepted; or the outcome's own, if "
        "they are those who have one"
    )
    accepted: list[Any] | None = _values(
        "the decision's value for acceptance, as in favourable (default: yes, true or 1)"
    )
    refused_odds: float | None = setting(
        None,
        partial(checks.number, low=1e-6, high=1e6),
        "R",
        "a refused person's odds of y=1, over those of an accepted one who looks the same "
        "(default: a study tries 1, 0.3 and 0.1; else 0.3)",
        sweeps=True,
    )
    fill_seed: int | None = seed(
        None, "for the outcomes that a log lacks (default: in a study each run's own; else 0)"
    )

    sample_weight: str | None = _column(
        "a column of sampling weights: the truth is weighted, and people are drawn in proportion"
    )
    combine: list[Any] | None = setting(
        None,
        _combine,
        "COL=LEVEL,LEVEL",
        "levels or bins of a feature or a sensitive column to take as one; may be repeated",
        read=str,
        repeats=True,
    )

    def __post_init__(self) -> None:
        if not isinstance(self.data, str | os.PathLike | pd.DataFrame):
            raise InputError(
                f"data must be a path, a pandas DataFrame or a table with Arrow's stream "
                f"interface, not {type(self.data).__module__}.{type(self.data).__name__}"
            )
        if not isinstance(self.data, pd.DataFrame) and not Path(self.data).expanduser().exists():
            raise InputError(f"{os.fspath(self.data)}: the file does not exist")
        super().__post_init__()
        needed = "outcome", "favourable", "sensitive"
        if absent := [f"--{name}" for name in needed if getattr(self, name) in (None, [])]:
            raise InputError(
                f"your own table needs {', '.join(absent)}: the outcome's column, its favourable "
                "value, and the columns that form the groups"
            )
        for name in ("accepted", "refused_odds", "fill_seed"):
            if getattr(self, name) is not None and self.decision is None:
                raise InputError(f"{name} is for a decision log: name its column with --decision")
        if self.features == []:
            raise InputError("features is empty: name at least one column")

    @property
    def reserved(self) -> list[str]:
        """The columns that are never features."""
        others = [self.count, self.decision, self.sample_weight]
        return [self.outcome, *self.sensitive, *filter(None, others)]

    @property
    def named(self) -> list[str]:
        return [*self.reserved, *(self.features or [])]

    @cached_property
    def rules(self) -> dict[str, tuple[str, Any]]:
        """By column: ("bins", count), ("edges", list), ("cap", number) or ("categorical", None)."""
        codes = dict.fromkeys(self.categorical or ())
        kinds = {"bins": self.bins, "edges": self.edges, "cap": self.caps, "categorical": codes}
        rules: dict[str, tuple[str, Any]] = {}
        for kind, by_column in kinds.items():
            for name, detail in (by_column or {}).items():
                if fold(name) in map(fold, rules):
                    raise InputError(f"give {name} only one of bins, edges, a cap and categorical")
                if (kind, name) != ("bins", "*"):
                    rules[name] = kind, detail
        return rules
