"""Warnings about the features."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairgym.core.checks import MAX_CELLS, Ints, Mask
from fairgym.data.log_rates import HOLE
from fairgym.data.narrow import NarrowTable
from fairgym.data.table.advice.counts import crossed
from fairgym.data.table.columns.levels import Levels
from fairgym.data.table.columns.people import People, is_count
from fairgym.data.table.columns.reading import Reading
from fairgym.data.table.columns.values import Column, flag
from fairgym.data.table.files.grid import ID_NAME
from fairgym.data.table.options import TableOptions

ROWS_PER_CONTEXT = 10
# The share of a blind guess's mistakes that a feature leaves, if it gives something away.
KNOWN = 0.05
NEARLY_KNOWN = 0.15
_ENOUGH_ROWS = 20
_SAMPLED = 100_000
_MANY_IDS = 50
_COUNTED = re.compile(r"(?i)index$")  # Rows share an index of prices or of deprivation.
_AMOUNT = re.compile(r"(?i)(^|[\W_])(days?|weeks?|months?|years?|age|amt|amount|count)($|[\W_])")
_FREQUENCY = re.compile(r"(?i)n|freq(uency)?|counts?|cases|people|fweights?")
_WEIGHT = re.compile(
    r"(?i)((sampl(e|ing)|survey|person|final|design|case|row|[pa])[\W_]?)?(weights?|wgh?t|wt)"
    r"|fnlwgt|perwt|hhwt|pwgtp|asecwt|wt(finl|int|mec|ss)\w*|.+[\W_]wgh?t"
)


def about_features(
    features: list[str], reading: Reading, people: People, options: TableOptions
) -> Iterator[str]:
    y = people.outcomes.y
    groups = {name: reading.levels[name] for name in options.sensitive}
    for name in features:
        yield from _about_feature(name, reading.levels[name], y, groups)
        if people.decisions is not None:
            yield from _about_decision(name, reading.levels[name], people.decisions.y)
    columns = list(reading.columns.values())
    if options.count is not None:
        yield from _about_count(options.count, columns, people)
    elif people.weights is None:
        for name in features:
            yield from _about_weights(
                reading.columns[name], columns, y, is_by_default=options.features is None
            )


def _about_feature(name: str, levels: Levels, y: Ints, groups: dict[str, Levels]) -> Iterator[str]:
    if len(y) < _ENOUGH_ROWS:
        return
    if _is_id(name, levels):
        yield (
            f"The feature {name} looks like an id or a name: few rows share each value. Pass "
            f"{flag('ignore', name)}."
        )
        return
    # A sample is enough to see what it gives away, and spares a long table the sorting.
    rows = slice(None, None, len(y) // _SAMPLED + 1)
    sampled = levels.among(rows)
    is_known = y[rows] != HOLE
    errors_left = _errors_left(sampled.among(is_known), y[rows][is_known])
    if errors_left <= NEARLY_KNOWN:
        gives = "nearly gives" if errors_left > KNOWN else "gives"
        yield (
            f"The feature {name} {gives} away the outcome. If it is not known at the time of the "
            f"decision, pass {flag('ignore', name)}."
        )
    for sensitive, group in groups.items():
        if _errors_left(sampled, group.codes[rows]) <= KNOWN:
            yield (
                f"The feature {name} copies the sensitive column {sensitive}, so agents see the "
                f"group before they decide. Unless that is meant, pass {flag('ignore', name)}."
            )


def _about_decision(name: str, levels: Levels, decisions: Ints) -> Iterator[str]:
    """Warn of a feature that may have been recorded only once people were decided on."""
    if len(decisions) < _ENOUGH_ROWS or _is_id(name, levels):
        return
    rows = slice(None, None, len(decisions) // _SAMPLED + 1)
    sampled = levels.among(rows)
    evidence = _one_value_for_refused(sampled, decisions[rows] == 1)
    if evidence is None and _errors_left(sampled, decisions[rows]) > NEARLY_KNOWN:
        return
    yield (
        f"The feature {name} gives away the decision{evidence or ''}. If it was recorded only "
        f"after the decision, pass {flag('ignore', name)}: no agent could have known it. If the "
        "decision went by it, keep it."
    )


def _one_value_for_refused(levels: Levels, accepted: Mask) -> str | None:
    """A clause, if next to all the refused have one value, and many of the accepted have others."""
    values = levels.codes if levels.numbers is None else levels.numbers
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    if min(accepted.sum(), (~accepted).sum()) < 2 * _ENOUGH_ROWS:
        return None
    has_it = codes == np.bincount(codes[~accepted]).argmax()
    among_refused = has_it[~accepted].mean()
    among_accepted = has_it[accepted].mean()
    if among_refused < 0.99 or among_accepted > 0.75:
        return None
    return (
        f": it has one value for {among_refused:.0%} of the refused, and for only "
        f"{among_accepted:.0%} of the accepted"
    )


def _is_id(name: str, levels: Levels) -> bool:
    """Whether a feature looks like an id. One that is named like an id may repeat its values."""
    n_rows = len(levels.codes)
    has_id_name = bool(ID_NAME.search(name)) and not _AMOUNT.search(name)
    many_values = max(n_rows / 10, _MANY_IDS)
    if levels.numbers is None:
        if has_id_name and n_rows > 100:
            return len(levels.labels) > many_values
        return len(levels.labels) > n_rows / 2
    known = levels.numbers[np.isfinite(levels.numbers)]
    if (known % 1).any():
        return False
    n_distinct = len(pd.unique(known))
    if n_distinct < 0.9 * n_rows:
        return has_id_name and n_distinct > many_values and not _COUNTED.search(name)
    return bool(has_id_name or np.ptp(known) < 2 * n_rows or (np.diff(known) > 0).all())


def _errors_left(levels: Levels, target: Ints) -> float:
    """The mistakes of the best guess at `target` from the feature, over a blind guess's."""
    blind_errors = len(target) - np.bincount(target).max(initial=0)
    if blind_errors < 5 or (levels.codes.max() + 1) * (target.max() + 1) > MAX_CELLS:
        return 1.0

    def by_level(codes: Ints) -> float:
        table = crossed(codes, target)
        further_levels = max(table.any(axis=1).sum() - table.shape[1], 0)
        # Each further level would get some of its own rows right by chance.
        return float(len(target) - table.max(axis=1).sum() + further_levels / 2)

    errors = by_level(levels.codes)
    if levels.numbers is not None:
        rank = np.unique(levels.numbers, return_inverse=True)[1]
        if (rank.max() + 1) * (target.max() + 1) <= MAX_CELLS:
            errors = min(errors, by_level(rank))
        if target.max() == 1:
            errors = min(errors, _threshold_errors(rank, target))
    return float(errors / blind_errors)


def _threshold_errors(rank: Ints, y: Ints) -> float:
    """The fewest mistakes in guessing y from whether `rank` is above a threshold, either way up."""
    good_up_to = np.cumsum(np.bincount(rank, y))
    bad_up_to = np.cumsum(np.bincount(rank, 1 - y))
    errors_if_low_is_bad = good_up_to + bad_up_to[-1] - bad_up_to
    return float(min(errors_if_low_is_bad.min(), len(y) - errors_if_low_is_bad.max()))


def about_contexts(table: NarrowTable, features: dict[str, Levels]) -> Iterator[str]:
    n_x = len(table.contexts)
    if table.n_arriving < ROWS_PER_CONTEXT * n_x:
        finest = max(features, key=lambda name: len(features[name].labels))
        n_levels = len(features[finest].labels)
        yield (
            f"{n_x:,} contexts are too many for {table.n_arriving:,} arriving rows: agents learn "
            f"little from under {ROWS_PER_CONTEXT} rows each. Pass --wide yes, or use fewer "
            f"--features or --bins; {finest} has the most levels ({n_levels:,})."
        )


def _about_weights(
    column: Column, columns: list[Column], y: Ints, is_by_default: bool
) -> Iterator[str]:
    """Warn of a feature that may in truth be a count of people, or a sampling weight."""
    is_frequency = _FREQUENCY.fullmatch(column.name)
    if column.numbers is None or not (is_frequency or _WEIGHT.fullmatch(column.name)):
        return
    sizes = column.numbers[column.codes]
    others = pd.DataFrame({other.name: other.codes for other in columns if other is not column})
    with_outcome = others.assign(**{"": y})  # No column in use has an empty name.
    are_counted_kinds = is_count(sizes).all() and not with_outcome.duplicated().any()
    if are_counted_kinds and (is_frequency or not _are_respondents(others)):
        yield (
            f"The feature {column.name} looks like a count of people, since no two rows are alike "
            f"in the rest. If so, pass {flag('count', column.name)}."
        )
    elif is_by_default and not is_frequency and (sizes >= 0).all():
        yield (
            f"The feature {column.name} may be a sampling weight. If so, pass "
            f"{flag('sample-weight', column.name)} (sample_weight in Python). If not, list it in "
            "--features."
        )


def _are_respondents(rows: pd.DataFrame) -> bool:
    """Whether rows seldom repeat, as in a survey.

    A table of counts repeats each kind of person, once for each outcome.
    """
    return len(rows) >= _MANY_IDS and bool(rows.duplicated().mean() < 0.1)


def _about_count(name: str, columns: list[Column], people: People) -> Iterator[str]:
    first_of_each_row = np.unique(people.rows, return_index=True)[1]
    rows = pd.DataFrame({column.name: column.codes[first_of_each_row] for column in columns})
    if len(rows) < len(people.rows) and _are_respondents(rows):
        yield (
            f"Each row looks like one respondent, and {name} like a sampling weight. As a count, "
            "it puts copies of each among both the arrivals and the holdout, which rewards "
            f"memorising. Pass {flag('sample-weight', name)} (sample_weight in Python) in place "
            "of --count."
        )
