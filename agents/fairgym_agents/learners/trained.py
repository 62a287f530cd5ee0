"""A trained model's own decisions, as a policy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Floats, listing
from fairgym_agents.learners.answers import ModelRows, Predictions, predictions
from fairgym_agents.learners.estimators import has_threshold
from fairgym_agents.learners.feeding import find_feed, trial_rows
from fairgym_agents.learners.inputs import name_key, with_blanks

_BOOLEANS = {"true": "1", "false": "0"}
_YES_OR_NO = dict.fromkeys(["yes", "y", "t"], 1) | dict.fromkeys(["no", "n", "f"], 0)


class TrainedPolicy(NamedTuple):
    policy: Floats
    notices: list[str]  # of anything that was assumed, or is not the model's own


def audit(
    problem: fairgym.Problem, model: Any, inputs: str | list[str] | None, favourable: Any
) -> TrainedPolicy:
    """The policy that a trained model follows. `inputs` and `favourable` are None if unstated."""
    name = type(model).__name__
    feed = find_feed(problem, model, inputs)
    notices = [] if feed.notice is None else [feed.notice]
    try:
        predicted = predictions(model, feed.rows)
    except fairgym.InputError:
        raise
    except Exception as error:
        raise fairgym.InputError(f"the trained {name} cannot predict: {error}") from error
    if _tosses_coins(model, trial_rows(feed.rows)):
        notices.append(
            f"The trained {name} predicts at random, and does not give its chances. Each run "
            "scores one draw of its decisions."
        )
    if favourable is None:
        outcomes = _guessed_outcomes(problem, predicted.classes, feed.is_ours, notices)
    else:
        outcomes = _stated_outcomes(predicted.classes, favourable)
    accepted = _acceptance_by_row(problem, model, feed.rows, predicted, outcomes, notices)
    policy = _acceptance_by_context(problem, model, feed.rows, accepted, notices)
    return TrainedPolicy(policy=policy, notices=notices)


def _tosses_coins(model: Any, rows: ModelRows) -> bool:
    return not np.array_equal(predictions(model, rows).chances, predictions(model, rows).chances)


def _spelling(value: Any) -> str:
    """A text that is the same for 1, 1.0, "1" and True."""
    text = " ".join(str(value).casefold().split()).removesuffix(".")
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return _BOOLEANS.get(text, text)


def _stated_outcomes(classes: list[Any], favourable: Any) -> list[int]:
    """The y of each class, where the user has named the good one."""
    if favourable not in classes and len(classes) != 1:
        raise _unclear_classes(classes)
    return [int(label == favourable) for label in classes]


def _guessed_outcomes(
    problem: fairgym.Problem, classes: list[Any], is_our_feed: bool, notices: list[str]
) -> list[int]:
    """The y of each class: that of the table's value which it spells, or else its own number."""
    table_outcomes = {} if problem.originals is None else problem.originals.outcomes
    y_of_value = {_spelling(value): y for value, y in table_outcomes.items()}
    as_in_table = _as_in_table(classes, y_of_value)
    if not all(label in range(problem.n_y) for label in classes):
        if as_in_table is None:
            raise _unclear_classes(classes)
        return as_in_table
    as_numbers = [int(label) for label in classes]
    if is_our_feed:
        return as_numbers

    is_certain = as_in_table is not None and len(y_of_value) == 2
    if y_of_value and y_of_value.keys() <= _YES_OR_NO.keys():
        y_of_number = {_YES_OR_NO[word]: y for word, y in y_of_value.items()}
        as_in_table = [y_of_number.get(number, number) for number in as_numbers]
    outcomes = as_numbers if as_in_table is None else as_in_table
    could_be_wrong = not is_certain and as_in_table != as_numbers
    if could_be_wrong and 1 in outcomes:
        good = classes[outcomes.index(1)]
        notices.append(
            f"The model's classes ({listing(classes, 8)}) are not the outcome's own values, so "
            f"{good!r} is taken for the good one. Pass favourable={good!r}, or the other class, "
            "among the agent's options."
        )
    return outcomes


def _as_in_table(classes: list[Any], y_of_value: dict[str, int]) -> list[int] | None:
    """The y of each class, if all are values of the table's outcome and they tell good from bad."""
    outcomes = [y_of_value.get(_spelling(label), -1) for label in classes]
    if -1 in outcomes or len(set(outcomes)) != min(len(classes), 2):
        return None
    return outcomes


def _unclear_classes(classes: list[Any]) -> fairgym.InputError:
    return fairgym.InputError(
        f"the model's classes are {listing(classes, 8)}: say which is the good outcome, as "
        f"in favourable={classes[-1]!r}"
    )


def _acceptance_by_row(
    problem: fairgym.Problem,
    model: Any,
    rows: ModelRows,
    predicted: Predictions,
    outcomes: list[int],
    notices: list[str],
) -> Floats:
    """Each row's chance. Under a cost it goes by probabilities, if those are what decides."""
    gain = problem.utility[:, 1] - problem.utility[:, 0]
    outcome_matters = gain.min() < 0 < gain.max()
    is_accepted = gain > 0 if outcome_matters else np.arange(problem.n_y) == 1
    as_predicted = np.asarray(predicted.chances @ is_accepted[outcomes])
    are_costs_equal = outcome_matters and np.ptp(np.abs(gain)) <= 1e-12
    if are_costs_equal or has_threshold(model):
        return as_predicted
    reason = "has no probabilities"
    if hasattr(model, "predict_proba"):
        probabilities = np.asarray(model.predict_proba(rows.values.copy()), dtype=float)
        if _picks_the_likeliest(predicted, probabilities):
            return np.asarray(probabilities @ gain[outcomes] > 0, dtype=float)
        reason = "does not simply predict the likelier class"
    notices.append(
        f"The trained {type(model).__name__} {reason}, so it decides as it does whatever the costs."
    )
    return as_predicted


def _picks_the_likeliest(predicted: Predictions, probabilities: Floats) -> bool:
    if probabilities.shape != predicted.chances.shape:
        return False
    of_predicted_class = (predicted.chances * probabilities).sum(axis=1)
    return bool((of_predicted_class >= probabilities.max(axis=1) - 1e-6).all())


def _acceptance_by_context(
    problem: fairgym.Problem, model: Any, rows: ModelRows, accepted: Floats, notices: list[str]
) -> Floats:
    """A policy treats a context's people alike, so it is the model's own only if the model does."""
    by_context = pd.Series(accepted).groupby(rows.x)
    policy = np.asarray(by_context.mean().to_numpy().clip(0, 1))
    is_mixed = (by_context.max() - by_context.min()).to_numpy() > 1e-9
    if not is_mixed.any():
        return policy

    name = type(model).__name__
    is_affected = is_mixed[rows.x]
    share = f"{is_affected.sum():,} of {len(is_affected):,} rows"
    merged = _merged_columns(rows, is_affected)
    binned = _binned_columns(problem, merged)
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
    return policy


def _merged_columns(rows: ModelRows, is_affected: Any) -> dict[str, pd.Series]:
    """The user's columns that vary within some of the affected rows' contexts."""
    frame = pd.DataFrame(rows.values)[is_affected]
    most_values = frame.groupby(rows.x[is_affected]).nunique(dropna=False).max()
    return {name: frame[name] for name in frame if most_values[name] > 1}


def _binned_columns(problem: fairgym.Problem, columns: dict[str, pd.Series]) -> list[str]:
    """Those of the user's columns that hold numbers or dates, where the contexts hold text."""
    contexts = with_blanks(problem.contexts, None).rename(columns=name_key)
    return [
        name
        for name, values in columns.items()
        if values.dtype.kind in "iufM" and _is_text(contexts.get(name_key(name)))
    ]


def _is_text(column: pd.Series | None) -> bool:
    return column is not None and column.dtype.kind not in "iuf"
