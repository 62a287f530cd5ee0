"""P(y|x) and P(z|x,y) from scikit-learn, with every label in view. Agents never see these."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from fairgym.core.checks import Floats, Ints, singles
from fairgym.core.threads import one_thread
from fairgym.data.wide.encoding import Packing

Singles = NDArray[np.float32]
FOLDS = 3
TREES = 200
MOST_COMPARED = 12_000  # rows on which the models are cross-validated
LEAST_CHANCE = 1e-6


@contextmanager
def _reproducibly() -> Iterator[None]:
    """One thread and scikit-learn's defaults, so that no machine or user changes a digit."""
    with one_thread(), config_context(transform_output="default", enable_metadata_routing=False):
        yield


def _logistic(c: float) -> Any:
    model = LogisticRegression(max_iter=300)  # From scikit-learn 1.10, it takes alpha = 1 / C.
    if "alpha" in model.get_params():
        return model.set_params(alpha=1 / c)
    return model.set_params(C=c)


def _candidates(classes: int, packing: Packing) -> dict[str, Any]:
    rounds = max(TREES // classes, 10)  # With more than two classes, a round is a tree for each.

    def trees(depth: int | None) -> Any:
        model = HistGradientBoostingClassifier(
            learning_rate=min(10 / rounds, 0.3),
            max_iter=rounds,
            max_depth=depth,
            l2_regularization=1.0,
            categorical_features=packing.is_category,
            early_stopping=False,
            random_state=0,
        )
        return make_pipeline(FunctionTransformer(np.dot, kw_args={"b": packing.matrix}), model)

    return {
        "the overall rates": DummyClassifier(),
        "logistic regression with C=0.1": _logistic(0.1),
        "logistic regression with C=1": _logistic(1),
        "boosted trees of depth 3": trees(3),
        "boosted trees of 31 leaves": trees(None),
    }


class _BestClassifier:
    """The candidate with the least cross-validated log loss, fitted to all the rows.

    Given a `name`, it is that candidate, and none are compared.
    """

    def __init__(
        self,
        rows: Singles,
        labels: Ints,
        weights: Floats | None,
        classes: int,
        packing: Packing,
        name: str | None,
    ) -> None:
        self._classes = classes
        candidates = _candidates(classes, packing)
        compared = np.random.default_rng(0).permutation(len(rows))[:MOST_COMPARED]
        folds = [fold for fold in np.array_split(compared, FOLDS) if 0 < len(fold) < len(rows)]

        def loss(name: str) -> float:
            total = 0.0
            for fold in folds:
                others = np.setdiff1d(compared, fold)
                other_weights = None if weights is None else weights[others]
                self._fit(candidates[name], rows[others], labels[others], other_weights)
                chances = self.chances(rows[fold])[np.arange(len(fold)), labels[fold]]
                losses = -np.log(np.maximum(chances, LEAST_CHANCE))
                total += float(losses.sum() if weights is None else losses @ weights[fold])
            return total

        self.name = name or min(candidates, key=loss)
        self._fit(candidates[self.name], rows, labels, weights)

    @singles
    def _fit(self, candidate: Any, rows: Singles, labels: Ints, weights: Floats | None) -> None:
        model = DummyClassifier() if labels.min() == labels.max() else clone(candidate)
        step = f"{model.steps[-1][0]}__" if hasattr(model, "steps") else ""
        keywords = {} if weights is None else {f"{step}sample_weight": weights}
        self._fitted = model.fit(rows, labels, **keywords)

    @singles
    def chances(self, rows: Singles) -> Floats:
        chances = np.zeros((len(rows), self._classes))
        chances[:, self._fitted.classes_] = self._fitted.predict_proba(rows)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))


class Conditionals:
    """Models of P(y|x) and P(z|x,y). Given `like`, they are of its kinds, and none are compared."""

    def __init__(
        self,
        rows: Singles,
        y: Ints,
        z: Ints,
        n_z: int,
        packing: Packing,
        like: "Conditionals | None" = None,
        weights: Floats | None = None,
    ) -> None:
        outcome_kind, group_kind = like.kinds if like else (None, None)
        with _reproducibly(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Cross-validation is the judge.
            warnings.filterwarnings("ignore", "The number of unique classes")
            self._outcomes = _BestClassifier(
                rows=rows, labels=y, weights=weights, classes=2, packing=packing, name=outcome_kind
            )
            wider = Packing(block_diag(packing.matrix, 1), np.append(packing.is_category, False))
            self._groups = _BestClassifier(
                rows=_with_outcome(rows, y),
                labels=z,
                weights=weights,
                classes=n_z,
                packing=wider,
                name=group_kind,
            )
        self.kinds: tuple[str, str] = self._outcomes.name, self._groups.name
        self.names = f"{self._outcomes.name} for P(y|x), and {self._groups.name} for P(z|x,y)"

    def given(self, contexts: Singles) -> Floats:
        """P(y, z | x), shape [X, 2, Z]."""
        with _reproducibly():
            p_z = [self._groups.chances(_with_outcome(contexts, y)) for y in (0, 1)]
            return self._outcomes.chances(contexts)[:, :, None] * np.stack(p_z, axis=1)


def _with_outcome(rows: Singles, y: Ints | int) -> Singles:
    return np.column_stack([rows, np.broadcast_to(y, len(rows)).astype(np.float32)])
