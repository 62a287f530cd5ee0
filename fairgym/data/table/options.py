"""What a user can say about a table."""

import copy
import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.settings import Check, Options, seed, setting, switch
from fairgym.data.dataset import TableSource

DEFAULT_BINS = 4
MAX_BINS = 1000


def fold(text: object) -> str:
    """A name without what typing varies: case, padding and Unicode form."""
    visible = str(text).replace("\ufeff", "").replace("\u200b", "").replace("\0", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def _split_names(value: Any) -> list[str]:
    """A list as it is; text split at commas, with quotes round a name that has one."""
    if isinstance(value, str):
        value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
    return [str(name).strip() for name in _listed(value)]


def names(option: str, value: Any) -> list[str]:
    """Column names, with any that is repeated taken once."""
    columns = _split_names(value)
    if not all(columns):
        raise InputError(f"{option} has an empty column name")
    return list({fold(name): name for name in columns}.values())


def _all_names(option: str, value: Any) -> list[str]:
    """Column names, of which none may be repeated."""
    distinct = names(option, value)
    if len(distinct) < len(_split_names(value)):
        raise InputError(f"{option} has the same name twice")
    return distinct


def _missing(_: str, value: Any) -> list[Any]:
    """{column: values} is another way to write COL=VALUE."""
    if isinstance(value, Mapping):
        return [f"{name}={code}" for name, codes in value.items() for code in _listed(codes)]
    return _listed(value)


def _listed(value: Any) -> list[Any]:
    is_one = isinstance(value, str | bytes) or not hasattr(value, "__iter__")
    return [value] if is_one else list(value)


def _text(_: str, value: Any) -> str:
    return str(value).strip()


def _by_column(check: Check) -> Check:
    """A check of a mapping from column names, which applies `check` to each value."""

    def check_mapping(option: str, mapping: Any) -> dict[str, Any]:
        if not isinstance(mapping, Mapping):
            raise InputError(f"{option} must map column names to values, not {mapping!r}")
        return {str(name): check(str(name), value) for name, value in mapping.items()}

    return check_mapping


def _bins(option: str, value: Any) -> dict[str, int]:
    check = _by_column(lambda _, count: checks.whole("bins", count, 2, MAX_BINS))
    return check(option, value if isinstance(value, Mapping) else {"*": value})


def _edges(name: str, value: Any) -> list[float]:
    edges = [checks.number("an edge", edge, -math.inf, math.inf) for edge in _listed(value)]
    if not edges or edges != sorted(set(edges)):
        raise InputError(f"the edges of {name} must be rising numbers, not {value!r}")
    return edges


def _combine(option: str, value: Any) -> list[tuple[str, list[str]]]:
    """Each set of levels, with its column. {column: levels} is another way to write COL=A,B."""
    sets: list[tuple[str, Any]] = []
    if isinstance(value, Mapping):
        for name, levels in value.items():
            is_nested = all(isinstance(level, list | tuple) for level in _listed(levels))
            level_sets = levels if is_nested else [levels]
            sets += [(str(name), level_set) for level_set in level_sets]
    else:
        for text in _listed(value):
            name, equals, levels = str(text).partition("=")
            if not equals or not name.strip():
                raise InputError(f"{option} must look like COL=LEVEL,LEVEL, not {text!r}")
            sets.append((name.strip(), levels))
    return [(name, _split_levels(levels)) for name, levels in sets]


def _split_levels(value: Any) -> list[str]:
    """As `_split_names`, but the comma in a bin such as [25, 45) is no separator."""
    if isinstance(value, str):
        value = re.sub(r'(^|,)\s*(\[[^][,"]+,[^][,"]+\))', r'\1"\2"', value)
    return _split_names(value)


def _holdout(name: str, value: Any) -> float:
    holdout = checks.number(name, value)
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
    return setting(None, lambda _, value: _listed(value), "VALUE", help, read=str, repeats=True)


def _word(valid: tuple[str, ...], help: str) -> Any:
    return setting(None, partial(checks.one_of, valid=valid), "|".join(valid), help, read=str)


def _table(name: str, value: Any) -> Any:
    """A DataFrame, or the path of a file that is there."""
    if not isinstance(value, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"{name} must be a path, a pandas DataFrame or a table with Arrow's stream "
            f"interface, not {type(value).__module__}.{type(value).__name__}"
        )
    if not isinstance(value, pd.DataFrame) and not Path(value).expanduser().exists():
        raise InputError(f"{os.fspath(value)}: the file does not exist")
    return value


def _are_one_table(first: Any, second: Any) -> bool:
    if isinstance(first, pd.DataFrame) or isinstance(second, pd.DataFrame):
        return first is second
    return Path(first).expanduser().samefile(Path(second).expanduser())


def names_log(options: Options) -> bool:
    """Whether these options of a table make it a decision log."""
    return "decision" in options or "refused_data" in options


class ColumnRule(NamedTuple):
    """How the user wants a column's values turned into levels."""

    kind: str  # "bins", "edges", "cap" or "categorical"
    detail: Any  # the number of bins, the list of edges, the cap, or None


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
        _bins, "[COL=]N", f"quantile bins for numbers (default: {DEFAULT_BINS})", read=int
    )
    edges: dict[str, list[float]] | None = _per_column(
        _by_column(_edges),
        "COL=25,45",
        "your own bins; each holds its lower edge",
        read=lambda text: [float(edge) for edge in text.split(",")],
    )
    caps: dict[str, float] | None = _per_column(
        _by_column(lambda _, cap: checks.number("a cap", cap, -math.inf, math.inf)),
        "COL=2",
        "a level for each value up to a cap",
        read=float,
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
    refused_outcomes: str | None = _word(
        ("known", "unknown"),
        "in a log: whether the outcomes that the refused have are real, or only placeholders "
        "(default: known)",
    )
    refused_data: str | os.PathLike[str] | pd.DataFrame | None = setting(
        None,
        _table,
        "FILE",
        "for a log in two files: that of the refused. Everyone in the first was then accepted",
        read=str,
    )
    blank_decisions: str | None = _word(
        ("refused", "drop"),
        "in a log: what a blank decision means (default: refused if the column has one value, "
        "and else drop)",
    )

    def __post_init__(self) -> None:
        _table("data", self.data)
        super().__post_init__()
        needed = "outcome", "favourable", "sensitive"
        absent = [f"--{name}" for name in needed if getattr(self, name) in (None, [])]
        if absent:
            raise InputError(
                f"your own table needs {', '.join(absent)}: the outcome's column, its favourable "
                "value, and the columns that form the groups"
            )
        self._check_log()
        if self.features == []:
            raise InputError("features is empty: name at least one column")

    def _check_log(self) -> None:
        needing_a_column = ["accepted", "blank_decisions"]
        if self.refused_data is None:
            needing_a_column += ["refused_odds", "fill_seed", "refused_outcomes"]
        elif _are_one_table(self.data, self.refused_data):
            raise InputError("refused_data is the same table as data: give that of the refused")
        for name in needing_a_column:
            if getattr(self, name) is not None and self.decision is None:
                raise InputError(f"{name} is for a decision log: name its column with --decision")

    def of_refused(self) -> Self:
        """The options by which `refused_data` is read."""
        options = copy.copy(self)
        object.__setattr__(options, "data", self.refused_data)
        return options

    @property
    def reserved(self) -> list[str]:
        """The columns that are never features."""
        others = [self.count, self.decision, self.sample_weight]
        return [self.outcome, *self.sensitive, *filter(None, others)]

    @property
    def named(self) -> list[str]:
        """The columns that the table must have: the reserved ones, and any named features."""
        names = [*self.reserved, *(self.features or [])]
        if self.data is self.refused_data:  # The refused need no outcome.
            return [name for name in names if name != self.outcome]
        return names

    @cached_property
    def rules(self) -> dict[str, ColumnRule]:
        """The rule for each column that was given one."""
        codes = dict.fromkeys(self.categorical or ())
        kinds = {"bins": self.bins, "edges": self.edges, "cap": self.caps, "categorical": codes}
        rules: dict[str, ColumnRule] = {}
        for kind, by_column in kinds.items():
            for name, detail in (by_column or {}).items():
                if fold(name) in map(fold, rules):
                    raise InputError(f"give {name} only one of bins, edges, a cap and categorical")
                if (kind, name) != ("bins", "*"):
                    rules[name] = ColumnRule(kind, detail)
        return rules
