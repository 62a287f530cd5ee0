"""Warnings about special codes and far values, in any column whose numbers count as amounts."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats, listing
from fairgym.data.extremes import special_codes, usual_range
from fairgym.data.table.columns.levels import Levels, quantile_edges, shown_as
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.reading import Reading
from fairgym.data.table.columns.values import Column, flag, number_text
from fairgym.data.table.options import DEFAULT_BINS, TableOptions

_MOST_FLAGS = 8


def about_odd_values(reading: Reading, people: People, options: TableOptions) -> Iterator[str]:
    roles = zip(("outcome", "decision"), (people.outcomes, people.decisions), strict=True)
    for (role, chosen), column in zip(roles, people.columns, strict=False):
        if chosen is not None and chosen.is_threshold:
            yield from _about_codes(role, column, None) or _about_far(role, column)
    for name, column in reading.columns.items():
        levels = reading.levels[name]
        is_group = name in options.sensitive
        if levels.numbers is None or column.has_named_levels:
            continue
        if is_group and levels.method == "each value":  # Its numbers are only names.
            continue
        role = "sensitive column" if is_group else "feature"
        if reading.rules.get(name) == "edges" and _are_kept_apart(column, levels):
            continue
        is_capped = reading.rules.get(name) == "cap"
        yield from _about_codes(role, column, levels) or (
            [] if is_capped else _about_far(role, column)
        )


def codes_in(column: Column) -> Floats:
    if column.numbers is None or column.unit:
        return np.empty(0)
    is_used = column.present & np.isfinite(column.numbers)
    values, same = np.unique(column.numbers[is_used], return_inverse=True)
    return special_codes(values, np.bincount(same, column.counts[is_used]).astype(np.int64))


def _are_kept_apart(column: Column, levels: Levels) -> bool:
    """Whether it has codes, and each is alone in its bin."""
    assert levels.numbers is not None
    codes = codes_in(column)
    for code in codes:
        is_code = levels.numbers == code
        if is_code.any() and (is_code != (levels.codes == levels.codes[is_code.argmax()])).any():
            return False
    return len(codes) > 0


def _missing_flags(column: Column, numbers: Floats) -> str:
    show = shown_as(column) if column.unit == "dates" else number_text
    return " ".join(flag("missing", show(number), column.name) for number in numbers)


def _about_codes(role: str, column: Column, levels: Levels | None) -> list[str]:
    """`levels` is None for a column that is only compared with a threshold."""
    codes = codes_in(column)
    if not len(codes):
        return []
    assert column.numbers is not None
    numbers = column.numbers[column.codes]
    rest = numbers[np.isfinite(numbers) & ~np.isin(numbers, codes)]
    told = (
        f"The {role} {column.name} has {listing(map(number_text, codes))}, apart from its other "
        f"values ({number_text(rest.min())} to {number_text(rest.max())})."
    )
    if levels is None or len(codes) == 1:
        return [f"{told} If that is a code for unknown, pass {_missing_flags(column, codes)}."]
    edges = {*codes, rest.min(), *quantile_edges(rest, DEFAULT_BINS, parts_ties=True)}
    apart = ",".join(map(number_text, sorted(edges)[1:]))
    return [
        f"{told} If each is a code for unknown or the like, it may mean something else than the "
        f"others. To give each a level of its own, pass {flag('edges', apart, column.name)}."
    ]


def _about_far(role: str, column: Column) -> list[str]:
    assert column.numbers is not None
    low, high = usual_range(column.numbers[column.codes])
    is_far = ((column.numbers < low) | (column.numbers > high)) & column.present
    if not is_far.any():
        return []
    far = np.unique(column.numbers[is_far])
    show = shown_as(column) if column.unit == "dates" else "{:g}".format
    told = (
        f"The {role} {column.name} has {listing(map(show, far), _MOST_FLAGS)}, in "
        f"{column.counts[is_far].sum():,} of its rows: that dwarfs the others ({show(low)} to "
        f"{show(high)})."
    )
    if len(far) > _MOST_FLAGS:
        return [
            f"{told} If those are mistakes, correct them in the table. If they are a real long "
            "tail, consider giving the column's logarithm."
        ]
    return [f"{told} If it means unknown or is a mistake, pass {_missing_flags(column, far)}."]
