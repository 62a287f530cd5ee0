"""Finding the rows that a trained model takes: the user's own if it can be, or else fairgym's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import Ints, listing, unknown
from fairgym.core.originals import NOBODY, Originals
from fairgym_agents.learners.answers import ModelRows, finest_answers, needed_groups, predictions
from fairgym_agents.learners.estimators import is_fitted, parts
from fairgym_agents.learners.inputs import (
    name_key,
    takes_categories,
    trained_columns,
    with_blanks,
    with_categories,
)
from fairgym_agents.learners.readings import castings, readings

MOST_TRIAL_ROWS = 1000  # on which a way to feed a model is tried
NOTICEABLE = 0.02  # A column counts as used if it changes the answers for this share of those.
_AS_WE_READ = "with 1 for the good outcome. Pass inputs='{}' to say that this is right"


class Feed(NamedTuple):
    """One way to give a model its rows."""

    rows: ModelRows
    is_ours: bool  # whether it is fairgym's reading, and so a class is fairgym's y
    notice: str | None = None
    other_readings: tuple[pd.DataFrame, ...] = ()  # of the same rows; the last is fairgym's

    def with_values(self, values: Any) -> "Feed":
        """The same rows in another form, which the other readings no longer match."""
        return self._replace(rows=self.rows.with_values(values), other_readings=())


def find_feed(problem: fairgym.Problem, model: Any, inputs: str | list[str] | None) -> Feed:
    """The first feed that the model takes. `inputs` is None if the user has not said."""
    errors = []
    for candidate in _FeedCandidates(problem, model).likeliest_first(inputs):
        try:
            predictions(model, trial_rows(candidate.rows))
        except fairgym.InputError:
            raise
        except Exception as error:  # Each library has its own for a column that it cannot take.
            errors.append(error)
            continue
        return _with_every_column_used(model, candidate)
    name = type(model).__name__
    if hasattr(model, "get_params") and not is_fitted(model):
        raise fairgym.InputError(f"refit=False needs a fitted model, and this {name} is not")
    reason = str(errors[0]).rstrip(".")
    hint = _hint(problem, model, inputs)
    raise fairgym.InputError(f"the trained {name} cannot predict: {reason}.{hint}") from errors[0]


def _hint(problem: fairgym.Problem, model: Any, inputs: str | list[str] | None) -> str:
    if inputs is None and not trained_columns(model):
        return " If it was trained on an array of your columns, name them with inputs=[...]."
    if inputs == "contexts" and not problem.wide:
        return " Numbers are binned here: wide=True leaves them as they are."
    return ""


def trial_rows(rows: ModelRows) -> ModelRows:
    """A sample of the rows, the same one each time."""
    return rows.take(_trial_places(rows))


def _trial_places(rows: ModelRows) -> Ints:
    return np.random.default_rng(0).permutation(len(rows.x))[:MOST_TRIAL_ROWS]


def _matching_column(name: str, columns: Any) -> str | None:
    """The column that a model means by this name, if there is one."""
    if name in columns:
        return name
    return next((column for column in columns if name_key(column) == name_key(name)), None)


class _FeedCandidates:
    """The feeds that a model may take. Each is made only when those before it have failed."""

    def __init__(self, problem: fairgym.Problem, model: Any) -> None:
        self._problem = problem
        self._model = model
        self._name = type(model).__name__
        self._originals = problem.originals

    def likeliest_first(self, inputs: str | list[str] | None) -> Iterator[Feed]:
        if isinstance(inputs, list):
            return self._for_listed_inputs(inputs)
        if inputs is None:
            return self._for_unstated_inputs()
        return iter([self._our_inputs(inputs)])

    def _for_unstated_inputs(self) -> Iterator[Feed]:
        names = trained_columns(self._model)
        table_names = self._names_from_the_table()
        if names and table_names == names:
            yield from self._by_name(names)
        elif table_names:  # They are those of a model inside it, which may be handed others.
            if all(map(self._is_column, table_names)):
                yield from self._by_name(table_names)
            yield from self._by_name(self._feature_names())
        else:
            notice = (
                f"The trained {self._name} names none of the table's columns, so it gets "
                f"problem.features, {_AS_WE_READ.format('features')}. If it was trained on an "
                "array of your own columns, name them in order, as in "
                f"inputs={self._feature_names()[:3]}."
            )
            yield self._our_inputs("features")._replace(notice=notice)
            if not hasattr(self._model, "n_features_in_"):  # So it may pick columns by itself.
                yield from self._by_name(self._feature_names())

    def _names_from_the_table(self) -> list[str]:
        """The trained columns of the outermost part of the model that names one of the table's."""
        for part in parts(self._model):
            names = trained_columns(part)
            if any(map(self._is_column, names)):
                return names
        return []

    def _for_listed_inputs(self, inputs: list[str]) -> Iterator[Feed]:
        for name in inputs:
            if not self._is_column(name):
                raise unknown("column in inputs:", name, self._feature_names())
        names = trained_columns(self._model)
        if names and sorted(map(name_key, names)) == sorted(map(name_key, inputs)):
            yield from self._by_name(names)
            return
        feeds = list(self._by_name(inputs))
        for feed in feeds:
            yield feed.with_values(feed.rows.values.to_numpy())
        # It may have had a DataFrame, with other names or with some that it forgot.
        new_names = names if len(names) == len(inputs) else inputs
        for feed in feeds:
            yield feed.with_values(feed.rows.values.set_axis(new_names, axis=1))

    def _feature_names(self) -> list[str]:
        if self._originals is None:
            return list(self._problem.contexts)
        return [name for name in self._originals.columns if name not in self._originals.sensitive]

    def _is_column(self, name: str) -> bool:
        """A hidden sensitive column counts as one, so that it is refused by name."""
        originals = self._originals
        users_columns = [] if originals is None else [*originals.columns, *originals.sensitive]
        return _matching_column(name, [*users_columns, *self._problem.contexts]) is not None

    def _is_in_contexts(self, name: str) -> bool:
        return bool(_matching_column(name, self._problem.contexts))

    def _by_name(self, names: list[str]) -> Iterator[Feed]:
        """The named columns with the user's own values, and then with fairgym's."""
        originals = self._originals
        if originals is None:
            yield self._our_feed(self._context_columns(names))
            return
        columns = [_matching_column(name, originals.columns) for name in names]
        if None not in columns:
            yield from self._users_values(originals, [str(column) for column in columns], names)
            if not all(map(self._is_in_contexts, names)):
                return
        notice = (
            f"The trained {self._name} does not take the table's own values, so it gets "
            f"problem.contexts, {_AS_WE_READ.format('contexts')}."
        )
        yield self._our_feed(self._context_columns(names))._replace(notice=notice)

    def _users_values(
        self, originals: Originals, columns: list[str], names: list[str]
    ) -> Iterator[Feed]:
        """Each reading and casting of the user's `columns`, under the model's `names` for them."""
        in_play = np.flatnonzero(originals.x != NOBODY)
        x = originals.x[in_play]
        groups = needed_groups(self._model, _users_groups(originals, in_play) + self._groups(x))

        # Categories are cast on all the rows, as the user did; then those in play are kept.
        frames_by_reading = []
        for reading in readings(originals, columns):
            frames = castings(reading.set_axis(names, axis=1), self._model)
            frames_by_reading.append([_rows_at(frame, in_play) for frame in frames])
        our_frame = _rows_at(self._context_columns(list(filter(self._is_in_contexts, names))), x)

        for frames in frames_by_reading:
            for casting, frame in enumerate(frames):
                others = [other[casting] for other in frames_by_reading if other is not frames]
                rows = ModelRows(values=frame, x=x, groups=groups)
                yield Feed(rows, is_ours=False, other_readings=(*others, our_frame))

    def _our_inputs(self, inputs: str) -> Feed:
        """The columns that it names, from `contexts`; or if it names none, what `inputs` says."""
        names = trained_columns(self._model)
        if inputs == "contexts" or any(map(self._is_in_contexts, names)):
            return self._our_feed(self._context_columns(names or list(self._problem.contexts)))
        return self._our_feed(getattr(self._problem, inputs))

    def _our_feed(self, values: Any) -> Feed:
        """A feed of fairgym's own values, which have a row for each context."""
        x = np.arange(self._problem.n_x)
        rows = ModelRows(values=values, x=x, groups=needed_groups(self._model, self._groups(x)))
        return Feed(rows, is_ours=True)

    def _context_columns(self, names: list[str]) -> pd.DataFrame:
        contexts = self._problem.contexts
        self._refuse_any_unseen(names)
        columns = {name: contexts[_matching_column(name, contexts)] for name in names}
        frame = with_blanks(pd.DataFrame(columns, index=contexts.index), self._model)
        return with_categories(frame) if takes_categories(self._model) else frame

    def _refuse_any_unseen(self, names: list[str]) -> None:
        contexts = self._problem.contexts
        originals = self._originals
        unseen = [name for name in names if _matching_column(name, contexts) is None]
        if not unseen:
            return
        hint = ""
        if originals is not None:
            absent = [name for name in unseen if _matching_column(name, originals.columns) is None]
            unseen = absent or unseen
            if any(_matching_column(name, originals.sensitive) for name in absent):
                hint = " With group_visible=True, it gets the sensitive columns too."
        raise fairgym.InputError(
            f"the model was trained on {listing(unseen, 8)}, which agents do not see. They see "
            f"{listing(contexts, 12)}.{hint}"
        )

    def _groups(self, x: Ints) -> list[pd.DataFrame]:
        """The contexts' groups, by the parts of their names and by number; none if hidden."""
        if self._problem.context_group is None:
            return []
        z = self._problem.context_group[x]
        names = pd.DataFrame([name.split(" / ") for name in self._problem.groups])
        return [names.take(z), pd.DataFrame({"z": z})]


def _users_groups(originals: Originals, places: Ints) -> list[pd.DataFrame]:
    """Each reading of the sensitive columns in these rows; none if they are hidden."""
    shown = [name for name in originals.sensitive if name in originals.columns]
    if not shown:
        return []
    return [reading.take(places) for reading in readings(originals, shown)]


def _rows_at(frame: pd.DataFrame, places: Ints) -> pd.DataFrame:
    return frame.take(places).reset_index(drop=True)


def _with_every_column_used(model: Any, feed: Feed) -> Feed:
    """Where the model ignores a column, but uses another reading of it, give it that one.

    An encoder that ignores unknown values takes a column in the wrong form without a word.
    """
    if not feed.other_readings:
        return feed
    rows = feed.rows
    from_contexts = []
    for name in feed.rows.values:
        reading = _better_reading(model, rows, name, feed.other_readings)
        if reading is None:
            continue
        rows = _with_column(rows, name, reading[name])
        if reading is feed.other_readings[-1]:
            from_contexts.append(name)
    if not from_contexts:
        return feed._replace(rows=rows)
    notice = (
        f"The trained {type(model).__name__} knows none of the table's own values of "
        f"{listing(from_contexts, 8)}, so it gets those of problem.contexts, "
        f"{_AS_WE_READ.format('contexts')}."
    )
    return feed._replace(rows=rows, is_ours=True, notice=notice)


def _better_reading(
    model: Any, rows: ModelRows, name: str, other_readings: tuple[pd.DataFrame, ...]
) -> pd.DataFrame | None:
    """If the model ignores this column of the rows, the first reading of it that the model uses."""
    places = _trial_places(rows)
    rivals = [
        reading
        for reading in other_readings
        if name in reading and not _are_alike(reading[name], rows.values[name], places)
    ]
    if not rivals or _share_changed(model, rows, name) > 0:
        return None
    for rival in rivals:
        if _share_changed(model, _with_column(rows, name, rival[name]), name) > NOTICEABLE:
            return rival
    return None


def _with_column(rows: ModelRows, name: str, column: pd.Series) -> ModelRows:
    return rows.with_values(rows.values.assign(**{name: column}))


def _are_alike(first: pd.Series, second: pd.Series, places: Ints) -> bool:
    return bool(first.take(places).astype(object).equals(second.take(places).astype(object)))


def _share_changed(model: Any, rows: ModelRows, name: str) -> float:
    """The share of rows whose answer changes when a column is shuffled; 0 if the model fails."""
    sample = trial_rows(rows)
    sample = sample.with_values(sample.values.reset_index(drop=True))
    shuffled = _rows_at(sample.values[name], np.roll(np.arange(len(sample.x)), 1))
    try:
        before = finest_answers(model, sample)
        after = finest_answers(model, _with_column(sample, name, shuffled))
        return float((before != after).any(axis=1).mean())
    except Exception:
        return 0.0
