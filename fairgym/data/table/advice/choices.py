"""Warnings about values of the outcome or the decision that count as 0 only by default."""

import re
from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import listing
from fairgym.data.table.columns.choice import same_value
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.values import Column, flag, key_of, missing_flags
from fairgym.data.table.options import TableOptions

_PLACEHOLDER = re.compile(
    r"-\d+|9+[6-9]|9|88+|77+|-+|\.|unk(nown)?|missing|pending|current|open|active|ongoing|running"
    r"|in progress|withdrawn|cancell?ed|tbd|censored|don.?t know|no (answer|data|response)"
    r"|not (known|applicable|available|funded|asked|recorded|stated|yet.*)"
)
_MOST_CHECKED = 30
_ONLY_REFUSED = 0.95  # of the rows that hold a value


def about_choices(people: People, options: TableOptions) -> Iterator[str]:
    yield from _about_outcomes(people, has_both_lists=bool(options.unfavourable))
    if people.decisions is not None:
        yield from _about_refusals(str(options.decision), people.decisions.zeros)


def _about_outcomes(people: People, has_both_lists: bool) -> Iterator[str]:
    """`has_both_lists` is whether the user named unfavourable values as well as favourable ones."""
    column = people.outcome_column
    zeros = people.outcomes.zeros
    unlisted = people.outcomes.unlisted
    if has_both_lists and unlisted:
        as_missing = missing_flags(unlisted[:8], column.name)
        yield (
            f"Some values of {column.name} are in neither list, and count as unfavourable: "
            f"{listing(unlisted, 8)}. Add them to --favourable or --unfavourable. If they mean "
            f"that the outcome is not known, pass {as_missing}."
        )
    elif not has_both_lists and len(zeros) > 1:
        suspects = [
            text for text in unlisted[:_MOST_CHECKED] if _is_placeholder(text, column, people)
        ]
        yield (
            f"Several values of {column.name} count as unfavourable: "
            f"{listing(zeros, 8)}. Pass any that is favourable to --favourable, and "
            "confirm the others with --unfavourable. "
            f"{_if_unknown(suspects, zeros, column.name)}"
        )


def _about_refusals(name: str, refusals: list[str]) -> Iterator[str]:
    if len(refusals) > 1:
        suspects = [text for text in refusals if _PLACEHOLDER.fullmatch(key_of(text))]
        yield (
            f"Several values of {name} count as refused: {listing(refusals, 8)}. Pass any that is "
            f"an acceptance to --accepted. {_if_unknown(suspects, refusals, name)}"
        )


def _if_unknown(suspects: list[str], zeros: list[str], name: str) -> str:
    """Advice on values that may mean unknown.

    It names a value only on evidence, since to blank a real one would spoil every figure.
    """
    if not suspects or len(suspects) == len(zeros):
        return f"For any that means unknown, pass {flag('missing', 'VALUE', name)}."
    flags = missing_flags(suspects[:8], name)
    return f"If {listing(suspects, 8)} means unknown, pass {flags}."


def _is_placeholder(text: str, outcome: Column, people: People) -> bool:
    """Whether a value seems to mean unknown: by its word, or since only the refused have it."""
    if people.decisions is not None:
        keys = outcome.keys.to_pylist()
        is_same = np.array([same_value(key, key_of(text)) for key in keys])
        holds = is_same[outcome.codes[people.kept]]
        if holds.any() and (people.decisions.y[holds] == 0).mean() >= _ONLY_REFUSED:
            return True
    return _PLACEHOLDER.fullmatch(key_of(text)) is not None
