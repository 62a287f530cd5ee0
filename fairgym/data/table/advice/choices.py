"""Warnings about values of the outcome or the decision that count as 0 only by default."""

import re
from collections.abc import Iterator

import numpy as np

from fairgym.core.checks import listing
from fairgym.data.table.columns.choice import same_value
from fairgym.data.table.columns.people import People
from fairgym.data.table.columns.values import Column, flag, key_of
from fairgym.data.table.options import TableOptions

_PLACEHOLDER = re.compile(
    r"-\d+|9+[6-9]|9|88+|77+|-+|\.|unk(nown)?|missing|pending|current|open|active|ongoing|running"
    r"|in progress|withdrawn|cancell?ed|tbd|censored|don.?t know|no (answer|data|response)"
    r"|not (known|applicable|available|funded|asked|recorded|stated|yet.*)"
)
_MOST_CHECKED = 30
_ONLY_REFUSED = 0.95  # of the rows that hold a value


def about_choices(people: People, options: TableOptions) -> Iterator[str]:
    outcome, outcomes = people.columns[0], people.outcomes
    others = list(outcomes.unlisted)
    if options.unfavourable and others:
        as_missing = " ".join(flag("missing", text, outcome.name) for text in others[:8])
        yield (
            f"Some values of {outcome.name} are in neither list, and count as unfavourable: "
            f"{listing(others, 8)}. Add them to --favourable or --unfavourable. If they mean that "
            f"the outcome is not known, pass {as_missing}."
        )
    elif not options.unfavourable and len(outcomes.zeros) > 1:
        suspects = [
            text for text in others[:_MOST_CHECKED] if _is_placeholder(text, outcome, people)
        ]
        yield (
            f"Several values of {outcome.name} count as unfavourable: "
            f"{listing(outcomes.zeros, 8)}. Pass any that is favourable to --favourable, and "
            "confirm the others with --unfavourable. "
            f"{_if_unknown(suspects, outcomes.zeros, outcome.name)}"
        )
    if people.decisions is not None and len(people.decisions.zeros) > 1:
        name, refusals = str(options.decision), people.decisions.zeros
        suspects = [text for text in refusals if _PLACEHOLDER.fullmatch(key_of(text))]
        yield (
            f"Several values of {name} count as refused: {listing(refusals, 8)}. Pass any that is "
            f"an acceptance to --accepted. {_if_unknown(suspects, refusals, name)}"
        )


def _if_unknown(suspects: list[str], zeros: list[str], name: str) -> str:
    """It names a value only on evidence, since to blank a real one would spoil every figure."""
    if not suspects or len(suspects) == len(zeros):
        return f"For any that means unknown, pass {flag('missing', 'VALUE', name)}."
    flags = " ".join(flag("missing", text, name) for text in suspects[:8])
    return f"If {listing(suspects, 8)} means unknown, pass {flags}."


def _is_placeholder(text: str, outcome: Column, people: People) -> bool:
    """In a log, it is one that only the refused have. Else it goes by the word."""
    if people.decisions is not None:
        keys = outcome.keys.to_pylist()
        holds = np.array([same_value(key, key_of(text)) for key in keys])[
            outcome.codes[people.kept]
        ]
        if holds.any() and (people.decisions.y[holds] == 0).mean() >= _ONLY_REFUSED:
            return True
    return _PLACEHOLDER.fullmatch(key_of(text)) is not None
