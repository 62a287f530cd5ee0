"""Finding the rows that a trained model takes: the user's own if it can be, or else fairgym's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.checks import listing, unknown
from fairgym.core.originals import NOBODY, Originals
from fairgym_agents.learners.answers import Rows, answers, finest_answers, needed_groups
from fairgym_agents.learners.estimators import is_fitted, parts
from fairgym_agents.learners.inputs import (
    name_key,
    own_names,
    takes_categories,
    with_blanks,
    with_categories,
)
from fairgym_agents.learners.readings import castings, readings

MOST_TRIED = 1000  # rows, on which a way to feed a model is tried
NOTICEABLE = 0.02  # of those: the share whose answers a column must change, to count as heard
_AS_WE_READ = "with 1 for the good outcome. Pass inputs='{}' to say that this is right"


class Feed(NamedTuple):
    rows: Rows
    is_ours: bool  # whether it is fairgym's reading, and so a class is fairgym's y
    notice: str | None = None
    others: tuple[pd.DataFrame, ...] = ()  # further readings of the same rows; the last is ours


def feed(problem: fairgym.Problem, model: Any, inputs: str | list[str] | None) -> Feed:
    """The first way that the model takes. `inputs` is None if the user has not said."""
    feeder = _Feeder(problem, model)
    errors = []
    for candidate in feeder.candidates(inputs):
        try:
            answers(model, some_rows(candidate.rows))
        except fairgym.InputError:
            raise
        except Exception as error:  # Each library has its own for a column that it cannot take.
            errors.append(error)
            continue
        return _with_each_column_heard(model, candidate)
    name = type(model).__name__
    if hasattr(model, "get_params") and not is_fitted(model):
        raise fairgym.InputError(f"refit=False needs a fitted model, and this {name} is not")
    hint = ""
    if inputs is None and not own_names(model):
        hint = " If it was trained on an array of your columns, name them with inputs=[...]."
    elif inputs == "contexts" and not problem.wide:
        hint = " Numbers are binned here: wide=True leaves them as they are."
    reason = str(errors[0]).rstrip(".")
    raise fairgym.InputError(f"the trained {name} cannot predict: {reason}.{hint}") from errors[0]


def some_rows(rows: Rows) -> Rows:
    return rows.take(_tried(len(rows.x)))


def _tried(rows: int) -> Any:
    return np.random.default_rng(0).permutation(rows)[:MOST_TRIED]


def _find(name: str, columns: Any) -> str | None:
    if name in columns:
        return name
    return next((column for column in columns if name_key(column) == name_key(name)), None)


class _Feeder:
    def __init__(self, problem: fairgym.Problem, model: Any) -> None:
        self._problem = problem
        self._model = model
        self._name = type(model).__name__
        self._originals = problem.originals

    def candidates(self, inputs: str | list[str] | None) -> Iterator[Feed]:
        """The likeliest first."""
        if isinstance(inputs, list):
            return self._listed(inputs)
        if inputs is None:
            return self._unstated()
        return iter([self._ours(inputs)])

    def _unstated(self) -> Iterator[Feed]:
        names = own_names(self._model)
        inner = (own_names(part) for part in parts(self._model))
        known = next((each for each in inner if any(map(self._is_column, each))), [])
        if names and known == names:
            yield from self._by_name(names)
        elif known:  # They are those of a model inside it, which may be handed others.
            if all(map(self._is_column, known)):
                yield from self._by_name(known)
            yield from self._by_name(self._features())
        else:
            notice = (
                f"The trained {self._name} names none of the table's columns, so it gets "
                f"problem.features, {_AS_WE_READ.format('features')}. If it was trained on an "
                "array of your own columns, name them in order, as in "
                f"inputs={self._features()[:3]}."
            )
            yield self._ours("features")._replace(notice=notice)
            if not hasattr(self._model, "n_features_in_"):  # So it may pick columns by itself.
                yield from self._by_name(self._features())

    def _listed(self, inputs: list[str]) -> Iterator[Feed]:
        for name in inputs:
            if not self._is_column(name):
                raise unknown("column in inputs:", name, self._features())
        names = own_names(self._model)
        if names and sorted(map(name_key, names)) == sorted(map(name_key, inputs)):
            yield from self._by_name(names)
            return
        frames = list(self._by_name(inputs))
        for frame in frames:
            rows = frame.rows._replace(values=frame.rows.values.to_numpy())
            yield frame._replace(rows=rows, others=())
        for frame in frames:  # It had a DataFrame, with other names or with some that it forgot.
            renamed = names if len(names) == len(inputs) else inputs
            rows = frame.rows._replace(values=frame.rows.values.set_axis(renamed, axis=1))
            yield frame._replace(rows=rows, others=())

    def _features(self) -> list[str]:
        if self._originals is None:
            return list(self._problem.contexts)
        return [name for name in self._originals.columns if name not in self._originals.sensitive]

    def _is_column(self, name: str) -> bool:
        """A hidden sensitive column is one, so that it is refused by name."""
        originals = self._originals
        users = [] if originals is None else [*originals.columns, *originals.sensitive]
        return _find(name, [*users, *self._problem.contexts]) is not None

    def _by_name(self, names: list[str]) -> Iterator[Feed]:
        originals = self._originals
        if originals is None:
            yield Feed(self._by_context(self._contexts(names)), is_ours=True)
            return
        columns = [_find(name, originals.columns) for name in names]
        notice = (
            f"The trained {self._name} does not take the table's own values, so it gets "
            f"problem.contexts, {_AS_WE_READ.format('contexts')}."
        )
        if None not in columns:
            yield from self._users(originals, [str(column) for column in columns], names)
            if not all(_find(name, self._problem.contexts) for name in names):
                return
        yield Feed(self._by_context(self._contexts(names)), is_ours=True, notice=notice)

    def _users(self, originals: Originals, columns: list[str], names: list[str]) -> Iterator[Feed]:
        """Categories are cast on all the rows, as the user did; then those in play are kept."""
        in_play = np.flatnonzero(originals.x != NOBODY)
        x = originals.x[in_play]
        shown = [name for name in originals.sensitive if name in originals.columns]
        sensitive = [frame.take(in_play) for frame in readings(originals, shown)] if shown else []
        groups = needed_groups(self._model, sensitive + self._groups(x))

        by_reading = []
        for frame in readings(originals, columns):
            cast = castings(frame.set_axis(names, axis=1), self._model)
            by_reading.append([each.take(in_play).reset_index(drop=True) for each in cast])
        ours = self._contexts([name for name in names if _find(name, self._problem.contexts)])
        ours = ours.take(x).reset_index(drop=True)
        for frames in by_reading:
            for casting, frame in enumerate(frames):
                others = [other[casting] for other in by_reading if other is not frames]
                yield Feed(Rows(frame, x, groups), is_ours=False, others=(*others, ours))

    def _ours(self, inputs: str) -> Feed:
        """The columns that it names, from `contexts`; or if it names none, what `inputs` says."""
        contexts = self._problem.contexts
        names = own_names(self._model)
        if inputs == "contexts" or any(_find(name, contexts) for name in names):
            return Feed(self._by_context(self._contexts(names or list(contexts))), is_ours=True)
        return Feed(self._by_context(getattr(self._problem, inputs)), is_ours=True)

    def _contexts(self, names: list[str]) -> pd.DataFrame:
        contexts = self._problem.contexts
        self._refuse_any_unseen(names)
        columns = {name: contexts[_find(name, contexts)] for name in names}
        frame = with_blanks(pd.DataFrame(columns, index=contexts.index), self._model)
        return with_categories(frame) if takes_categories(self._model) else frame

    def _refuse_any_unseen(self, names: list[str]) -> None:
        contexts = self._problem.contexts
        originals = self._originals
        unseen = [name for name in names if _find(name, contexts) is None]
        if not unseen:
            return
        hint = ""
        if originals is not None:
            users = [name for name in unseen if _find(name, originals.columns) is None]
            unseen = users or unseen
            if any(_find(name, originals.sensitive) for name in users):
                hint = " With group_visible=True, it gets the sensitive columns too."
        raise fairgym.InputError(
            f"the model was trained on {listing(unseen, 8)}, which agents do not see. They see "
            f"{listing(contexts, 12)}.{hint}"
        )

    def _by_context(self, values: Any) -> Rows:
        x = np.arange(self._problem.n_x)
        return Rows(values, x, needed_groups(self._model, self._groups(x)))

    def _groups(self, x: Any) -> list[pd.DataFrame]:
        """Those of these contexts, by the parts of their names and by number; none if hidden."""
        if self._problem.context_group is None:
            return []
        z = self._problem.context_group[x]
        names = pd.DataFrame([name.split(" / ") for name in self._problem.groups])
        return [names.take(z), pd.DataFrame({"z": z})]


def _with_each_column_heard(model: Any, chosen: Feed) -> Feed:
    """An encoder that ignores unknown values takes a column in the wrong form without a word.

    So where the model is deaf to a column, but hears another reading of it, it gets that one.
    """
    tried = _tried(len(chosen.rows.x))
    frame = chosen.rows.values
    from_ours = []
    for name in frame if chosen.others else ():
        rivals = [other for other in chosen.others if name in other]
        rivals = [other for other in rivals if not _are_alike(other[name], frame[name], tried)]
        if not rivals or _share_moved(model, chosen.rows._replace(values=frame), name, tried):
            continue
        for rival in rivals:
            swapped = frame.assign(**{name: rival[name]})
            if _share_moved(model, chosen.rows._replace(values=swapped), name, tried) > NOTICEABLE:
                frame = swapped
                if rival is chosen.others[-1]:
                    from_ours.append(name)
                break
    chosen = chosen._replace(rows=chosen.rows._replace(values=frame))
    if not from_ours:
        return chosen
    notice = (
        f"The trained {type(model).__name__} knows none of the table's own values of "
        f"{listing(from_ours, 8)}, so it gets those of problem.contexts, "
        f"{_AS_WE_READ.format('contexts')}."
    )
    return chosen._replace(is_ours=True, notice=notice)


def _are_alike(first: pd.Series, second: pd.Series, tried: Any) -> bool:
    return bool(first.take(tried).astype(object).equals(second.take(tried).astype(object)))


def _share_moved(model: Any, rows: Rows, name: str, tried: Any) -> float:
    """Of the rows whose answer changes when a column is dealt out anew; 0 if it is refused."""
    some = rows.take(tried)
    values = some.values.reset_index(drop=True)
    dealt = values[name].take(np.roll(np.arange(len(values)), 1)).reset_index(drop=True)
    try:
        before = finest_answers(model, some._replace(values=values))
        after = finest_answers(model, some._replace(values=values.assign(**{name: dealt})))
        return float((before != after).any(axis=1).mean())
    except Exception:
        return 0.0
