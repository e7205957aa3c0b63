"""Predictions of the learners that ifsens 0.1.0 fitted.

An old learner opens as today's class, with a `StoredFit` in its attribute ``model_``. It
predicts with that until it is fitted again. The arithmetic here is 0.1.0's, and must not change.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ifsens.common.typing import Array
from ifsens.learners.ensembles.stacking import blend
from ifsens.learners.gam.splines import spline_table
from ifsens.learners.training import Scaling

State = dict[str, Any]

# Per kind of learner, the attributes that a prediction needs. A fitted learner has the first.
LEARNERS = {
    "mean": ("mean_",),
    "glm": ("coef_", "binary_", "inputs_", "target_"),
    "gam": ("coef_", "binary_", "inputs_", "target_", "splines_", "products_", "surface_"),
    "forest": ("trees_", "cuts_", "range_", "target_"),
    "super learner": ("_ensemble",),
}
_OBJECTS = ("inputs_", "target_", "splines_", "products_", "surface_")

_ROWS_AT_ONCE = 16384  # bounds the memory of a GAM's terms
_GRID_CELLS = 512  # a spline is interpolated in a table
_SURFACE_CAP = 4.0  # standard deviations at which a surface's inputs are clipped
_NO_CHILD = -1  # scikit-learn's mark of a leaf


@dataclass(frozen=True, eq=False)
class StoredFit:
    """A fitted learner of format 1, as plain values."""

    kind: str
    state: State

    def predict(self, X: Array) -> Array:
        return _PREDICTORS[self.kind](self.state, np.asarray(X, dtype=float))


def upgrade(kind: str, state: State) -> State:
    """A learner's attributes, with those of its fit gathered into a `StoredFit`."""
    needed = LEARNERS[kind]
    if needed[0] not in state:
        return state
    fit = {name: state[name] for name in needed}
    for name in _OBJECTS:
        if fit.get(name) is not None:
            fit[name] = dict(vars(fit[name]))
    if kind == "forest":
        fit["trees_"] = [_tree_arrays(tree, values) for tree, values in state["trees_"]]
    if kind == "super learner":
        fit = _ensemble_state(state["_ensemble"].__dict__)
    internal = (*_OBJECTS, "trees_", "_ensemble")
    kept = {name: value for name, value in state.items() if name not in internal}
    if "inputs_" in fit or "cuts_" in fit:
        kept["n_features_in_"] = len(fit["cuts_"] if "cuts_" in fit else fit["inputs_"]["centre"])
    if names := kept.pop("_names", None):
        kept["feature_names_in_"] = np.array(names, dtype=object)
    return kept | {"model_": StoredFit(kind, fit)}


def _tree_arrays(tree: Any, values: Array) -> State:
    names = ("children_left", "children_right", "feature", "threshold")
    return {name: np.array(getattr(tree, name)) for name in names} | {"values": np.array(values)}


def _ensemble_state(ensemble: State) -> State:
    weights = {name: weight for name, weight in ensemble["weights"].items() if weight > 0}
    members = []
    for name in weights:
        member = ensemble["models"][name]
        if not hasattr(member, "model_"):  # our wrapper round a user's estimator
            member = StoredFit("estimator", dict(vars(member)))
        members.append(getattr(member, "model_", member))
    shares = np.array(list(weights.values()))
    return {"members": members, "weights": shares, "method": ensemble["method"]}


def _predict_linear(fit: State, X: Array) -> Array:
    eta = np.empty(len(X))
    for start in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        eta[rows] = _terms(fit, X[rows]) @ fit["coef_"]
    return expit(eta) if fit["binary_"] else Scaling(**fit["target_"]).undo(eta)


def _terms(fit: State, X: Array) -> Array:
    """The intercept and the linear terms; in a GAM, the splines, any products and any surface."""
    scaled = Scaling(**fit["inputs_"]).apply(X)
    splines = [_spline_terms(fit["splines_"], X)] if "splines_" in fit else []
    additive = np.column_stack([np.ones(len(X)), scaled, *splines])
    terms = [additive]
    if products := fit.get("products_"):
        cap = products["cap"]
        factors = list(np.clip(additive @ products["loadings"], -cap, cap).T)
        for first, second in products["pairs"]:
            factors.append(factors[first] * factors[second])
            terms.append(factors[-1])
    if surface := fit.get("surface_"):
        points = np.clip(scaled, -_SURFACE_CAP, _SURFACE_CAP) @ surface["metric"]
        knots = surface["knots"]
        exponent = points @ knots.T  # of a Gaussian kernel: minus half the squared distance
        exponent -= (points**2).sum(axis=1)[:, None] / 2
        exponent -= (knots**2).sum(axis=1) / 2
        terms.append(np.exp(exponent) @ surface["root"])
    return np.column_stack(terms)


def _spline_terms(splines: State, X: Array) -> Array:
    table = spline_table(splines["size"])[0]
    share = (X[:, splines["columns"]] - splines["low"]) / (splines["high"] - splines["low"])
    position = np.clip(share, -splines["reach"], 1 + splines["reach"]) * _GRID_CELLS
    cell = position.astype(np.intp).clip(0, _GRID_CELLS - 1)
    terms = np.diff(table, axis=0)[cell] * (position - cell)[:, :, None] + table[cell]
    return terms.reshape(len(X), -1)


def _predict_forest(fit: State, X: Array) -> Array:
    ranks = np.empty(X.shape, dtype=np.float32)
    for j, cuts in enumerate(fit["cuts_"]):
        ranks[:, j] = np.searchsorted(cuts, X[:, j])
    total = np.zeros(len(X))
    for tree in fit["trees_"]:
        total += tree["values"][_leaves(tree, ranks)]
    return Scaling(**fit["target_"]).undo(total / len(fit["trees_"])).clip(*fit["range_"])


def _leaves(tree: State, ranks: Array) -> Array:
    """Walk all rows down the tree together, a level at a time."""
    left, right = tree["children_left"], tree["children_right"]
    nodes = np.zeros(len(ranks), dtype=np.intp)
    while len(rows := np.flatnonzero(left[nodes] != _NO_CHILD)):
        at = nodes[rows]
        goes_left = ranks[rows, tree["feature"][at]] <= tree["threshold"][at]
        nodes[rows] = np.where(goes_left, left[at], right[at])
    return nodes


def _predict_estimator(fit: State, X: Array) -> Array:
    model = fit["model"]
    use_probability = fit["binary"] and hasattr(model, "predict_proba")
    raw = model.predict_proba(X) if use_probability else model.predict(X)
    mean = np.asarray(raw, dtype=float).reshape(len(X), -1)[:, -1]
    return np.where(np.isfinite(mean), mean.clip(0, 1), np.nan) if fit["binary"] else mean


def _predict_ensemble(fit: State, X: Array) -> Array:
    predictions = np.column_stack([member.predict(X) for member in fit["members"]])
    return blend(predictions, fit["weights"], fit["method"])


_PREDICTORS: dict[str, Callable[[State, Array], Array]] = {
    "mean": lambda fit, X: np.full(len(X), fit["mean_"]),
    "glm": _predict_linear,
    "gam": _predict_linear,
    "forest": _predict_forest,
    "estimator": _predict_estimator,
    "super learner": _predict_ensemble,
}
