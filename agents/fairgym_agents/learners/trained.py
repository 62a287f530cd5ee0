"""A trained model's own decisions, as a policy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats, listing
from fairgym_agents.learners.answers import Answers, Rows, answers
from fairgym_agents.learners.estimators import has_threshold
from fairgym_agents.learners.feeding import Feed, feed, some_rows
from fairgym_agents.learners.inputs import name_key, with_blanks

_BOOLEANS = {"true": "1", "false": "0"}
_YES_OR_NO = dict.fromkeys(["yes", "y", "t"], 1) | dict.fromkeys(["no", "n", "f"], 0)


class Audit(NamedTuple):
    policy: Floats
    notices: list[str]  # of anything that was assumed, or is not the model's own


def audit(
    problem: fairgym.Problem, model: Any, inputs: str | list[str] | None, favourable: Any
) -> Audit:
    """`inputs` is None if the user has not said, and so is `favourable`."""
    name = type(model).__name__
    fed = feed(problem, model, inputs)
    notices = [] if fed.notice is None else [fed.notice]
    try:
        answered = answers(model, fed.rows)
    except fairgym.InputError:
        raise
    except Exception as error:
        raise fairgym.InputError(f"the trained {name} cannot predict: {error}") from error
    if _tosses_coins(model, some_rows(fed.rows)):
        notices.append(
            f"The trained {name} predicts at random, and does not give its chances. Each run "
            "scores one draw of its decisions."
        )
    y = _outcomes(problem, fed, answered.classes, favourable, notices)
    accepted = _accepted(problem, model, fed.rows, answered, y, notices)
    return Audit(_by_context(problem, model, fed.rows, accepted, notices), notices)


def _tosses_coins(model: Any, rows: Rows) -> bool:
    return not np.array_equal(answers(model, rows).chances, answers(model, rows).chances)


def _spelling(value: Any) -> str:
    """The same for 1, 1.0, "1" and True."""
    text = " ".join(str(value).casefold().split()).removesuffix(".")
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return _BOOLEANS.get(text, text)


def _outcomes(
    problem: fairgym.Problem, fed: Feed, classes: list[Any], favourable: Any, notices: list[str]
) -> list[int]:
    """The y of each class."""
    if favourable is not None and (favourable in classes or len(classes) == 1):
        return [int(each == favourable) for each in classes]
    table = {} if problem.originals is None else problem.originals.outcomes
    table = {_spelling(value): y for value, y in table.items()}
    as_in_table = [table.get(_spelling(each), -1) for each in classes]
    is_in_table = -1 not in as_in_table and len(set(as_in_table)) == min(len(classes), 2)
    are_numbers = all(each in range(problem.n_y) for each in classes)
    if favourable is not None or not (is_in_table or are_numbers):
        raise fairgym.InputError(
            f"the model's classes are {listing(classes, 8)}: say which is the good outcome, as "
            f"in favourable={classes[-1]!r}"
        )
    if not are_numbers:
        return as_in_table
    as_ours = [int(each) for each in classes]
    if fed.is_ours:
        return as_ours

    is_yes_or_no = bool(table) and table.keys() <= _YES_OR_NO.keys()
    if is_yes_or_no:
        by_number = {_YES_OR_NO[word]: y for word, y in table.items()}
        as_in_table = [by_number.get(each, each) for each in as_ours]
    y = as_in_table if is_in_table or is_yes_or_no else as_ours
    is_certain = is_in_table and len(table) == 2
    if not is_certain and not ((is_in_table or is_yes_or_no) and y == as_ours) and 1 in y:
        good = classes[y.index(1)]
        notices.append(
            f"The model's classes ({listing(classes, 8)}) are not the outcome's own values, so "
            f"{good!r} is taken for the good one. Pass favourable={good!r}, or the other class, "
            "among the agent's options."
        )
    return y


def _accepted(
    problem: fairgym.Problem,
    model: Any,
    rows: Rows,
    answered: Answers,
    y: list[int],
    notices: list[str],
) -> Floats:
    """Each row's chance. Under a cost it goes by probabilities, if those are what decides."""
    gain = problem.utility[:, 1] - problem.utility[:, 0]
    is_a_choice = gain.min() < 0 < gain.max()
    is_accepted = gain > 0 if is_a_choice else np.arange(problem.n_y) == 1
    own = answered.chances @ is_accepted[y]
    if is_a_choice and np.ptp(np.abs(gain)) <= 1e-12:
        return np.asarray(own)
    if has_threshold(model):
        return np.asarray(own)
    reason = "has no probabilities"
    if hasattr(model, "predict_proba"):
        probabilities = np.asarray(model.predict_proba(rows.values.copy()), dtype=float)
        if _picks_the_likeliest(answered, probabilities):
            return np.asarray(probabilities @ gain[y] > 0, dtype=float)
        reason = "does not simply predict the likelier class"
    notices.append(
        f"The trained {type(model).__name__} {reason}, so it decides as it does whatever the costs."
    )
    return np.asarray(own)


def _picks_the_likeliest(answered: Answers, probabilities: Floats) -> bool:
    if probabilities.shape != answered.chances.shape:
        return False
    of_its_answer = (answered.chances * probabilities).sum(axis=1)
    return bool((of_its_answer >= probabilities.max(axis=1) - 1e-6).all())


def _by_context(
    problem: fairgym.Problem, model: Any, rows: Rows, accepted: Floats, notices: list[str]
) -> Floats:
    """A policy treats a context's people alike, so it is the model's own only if the model does."""
    by_context = pd.Series(accepted).groupby(rows.x)
    policy = by_context.mean().to_numpy().clip(0, 1)
    is_mixed = (by_context.max() - by_context.min()).to_numpy() > 1e-9
    if not is_mixed.any():
        return np.asarray(policy)

    name = type(model).__name__
    affected = is_mixed[rows.x]
    share = f"{affected.sum():,} of {len(affected):,} rows"
    merged = _merged_columns(problem, rows, affected)
    contexts = with_blanks(problem.contexts, None).rename(columns=name_key)
    binned = [
        column
        for column, values in merged.items()
        if values.dtype.kind in "iufM" and _is_text(contexts.get(name_key(column)))
    ]
    if binned:
        raise fairgym.InputError(
            f"the trained {name} cannot predict from bins: binning {listing(binned, 8)} would "
            f"change its decisions, in contexts that hold {share}. Pass wide=True, and no bins or "
            "edges for those."
        )
    notices.append(
        f"The trained {name} tells apart values of {listing(merged, 8)} that fairgym takes as one, "
        f"in contexts that hold {share}. There it is scored by its share of acceptances. Pass "
        "wide=True and no cap, or give the values plainly different names."
    )
    return np.asarray(policy)


def _is_text(column: pd.Series | None) -> bool:
    return column is not None and column.dtype.kind not in "iuf"


def _merged_columns(problem: fairgym.Problem, rows: Rows, affected: Any) -> dict[str, pd.Series]:
    """The user's columns that vary within some of these rows' contexts."""
    frame = pd.DataFrame(rows.values)[affected]
    distinct = frame.groupby(rows.x[affected]).nunique(dropna=False).max()
    return {name: frame[name] for name in frame if distinct[name] > 1}
