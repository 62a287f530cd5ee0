"""Warnings about special codes and far values, in any column whose numbers count as amounts."""

from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import Floats, listing
from fairgym.data.extremes import special_codes, usual_range
from fairgym.data.table.columns.levels import Levels, quantile_edges, shown_as
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.reading import Reading
from fairgym.data.table.columns.values import Column, flag, missing_flags, number_text
from fairgym.data.table.options import DEFAULT_BINS, TableOptions

_MOST_FLAGS = 8


def about_odd_values(reading: Reading, people: People, options: TableOptions) -> Iterator[str]:
    roles = "outcome", "decision"
    for role, (column, chosen) in zip(roles, people.chosen_columns(), strict=False):
        if chosen.is_threshold:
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
        warnings = _about_codes(role, column, levels)
        if not warnings and reading.rules.get(name) != "cap":
            warnings = _about_far(role, column)
        yield from warnings


def codes_in(column: Column) -> Floats:
    """The numbers in a column that look like special codes, such as −9 or 999."""
    if column.numbers is None or column.unit:
        return np.empty(0)
    is_used = column.present & np.isfinite(column.numbers)
    numbers, places = np.unique(column.numbers[is_used], return_inverse=True)
    counts = np.bincount(places, column.counts[is_used]).astype(np.int64)
    return special_codes(numbers, counts)


def _are_kept_apart(column: Column, levels: Levels) -> bool:
    """Whether the column has special codes, and each is alone in its bin."""
    assert levels.numbers is not None
    codes = codes_in(column)
    for code in codes:
        is_code = levels.numbers == code
        is_in_its_bin = levels.codes == levels.codes[is_code.argmax()]
        if is_code.any() and (is_code != is_in_its_bin).any():
            return False
    return len(codes) > 0


def _flags_to_blank(column: Column, numbers: Floats) -> str:
    show = shown_as(column) if column.unit == "dates" else number_text
    return missing_flags(map(show, numbers), column.name)


def _about_codes(role: str, column: Column, levels: Levels | None) -> list[str]:
    """`levels` is None for a column that is only compared with a threshold."""
    codes = codes_in(column)
    if not len(codes):
        return []
    assert column.numbers is not None
    numbers = column.numbers[column.codes]
    rest = numbers[np.isfinite(numbers) & ~np.isin(numbers, codes)]
    finding = (
        f"The {role} {column.name} has {listing(map(number_text, codes))}, apart from its other "
        f"values ({number_text(rest.min())} to {number_text(rest.max())})."
    )
    if levels is None or len(codes) == 1:
        return [f"{finding} If that is a code for unknown, pass {_flags_to_blank(column, codes)}."]
    edges = {*codes, rest.min(), *quantile_edges(rest, DEFAULT_BINS, parts_ties=True)}
    apart = ",".join(map(number_text, sorted(edges)[1:]))
    return [
        f"{finding} If each is a code for unknown or the like, it may mean something else than the "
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
    finding = (
        f"The {role} {column.name} has {listing(map(show, far), _MOST_FLAGS)}, in "
        f"{column.counts[is_far].sum():,} of its rows: that dwarfs the others ({show(low)} to "
        f"{show(high)})."
    )
    if len(far) > _MOST_FLAGS:
        return [
            f"{finding} If those are mistakes, correct them in the table. If they are a real long "
            "tail, consider giving the column's logarithm."
        ]
    return [f"{finding} If it means unknown or is a mistake, pass {_flags_to_blank(column, far)}."]
