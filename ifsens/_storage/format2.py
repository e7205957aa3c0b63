"""Opening stored format 2, that of ifsens 0.2.0. Only its analyses differ from format 3.

There an analysis was its first imputed copy, and held the others. This rewrites the packed fields,
before any object is built from them.
"""

from typing import Any

import numpy as np

State = dict[str, Any]

_EMPTY: tuple[str, list[Any]] = "tuple", []
_HOLDERS = {"results": "_found", "diagnostics": "_found", "findings": "analysis"}  # of an analysis
_HAZARDS = {"hazard": "event_hazards", "censoring": "censoring_hazards"}
_REFINEMENTS = ("shrink_levels", "pool_arms", "balance", "correct_tilt", "calibrate_gains")

KINDS_CHANGED = {*_HOLDERS, "analysis"}


def upgrade(packed: tuple[str, State]) -> tuple[str, State]:
    kind, state = packed
    if kind in _HOLDERS:
        return kind, state | {_HOLDERS[kind]: upgrade(state[_HOLDERS[kind]])}
    if kind != "analysis":
        return packed
    copies = [state, *(other for _, other in state.get("other_copies", _EMPTY)[1])]
    question, plan = dict(state["question"][1]), dict(state["plan"][1])
    groups = (each["question"][1].get("groups") for each in copies)
    question["groups"] = "tuple", list(filter(None, groups))
    plan["refinements"] = "refinements", dict.fromkeys(_REFINEMENTS, plan.pop("refined", False))
    return kind, {
        "question": ("question", question),
        "plan": ("learner plan", plan),
        "copies": ("tuple", [_copy(each, plan.get("trim", 0.0)) for each in copies]),
    }


def _copy(analysis: State, trim: float) -> tuple[str, State]:
    repeats = [dict(nuisances) for _, nuisances in analysis["splits"][1]]
    for each in repeats:
        kept = each.pop("kept", None)
        hazards = {name: each.pop(field, _EMPTY) for name, field in _HAZARDS.items()}
        each["outcome_fits"] = hazards if hazards["hazard"][1] else {}
    population = "trimmed", {"weights": kept, "least_propensity": trim}
    if kept is None:
        population = "everyone", {"weights": np.ones(len(repeats[0]["folds"]), dtype=bool)}
    fitted = "tuple", [("nuisances", each) for each in repeats]
    return "copy", {"design": analysis["design"], "repeats": fitted, "population": population}
