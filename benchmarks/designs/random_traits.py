"""The traits of a random study, and which of them can meet. Every new feature adds its own."""

from __future__ import annotations

from itertools import permutations

import numpy as np

Traits = dict[str, object]

# They are drawn in this order. A value that is listed twice is twice as likely.
TRAITS: dict[str, list[object]] = {
    "population": ["all"] * 5 + ["overlap", "sample"],
    "panel": ["none"] * 12 + ["repeated measures", "unit effects", "staggered"],
    "sites": ["none", "none", "clusters", "treated whole", "adjusted", "adjusted and clustered"],
    "site size": ["usual", "usual", "small"],
    "weights": ["none", "none", "by group", "by outcome"],
    "strata": [False, False, False, True],
    "estimand": ["ate", "ate", "ate", "att", "rr", "plm"],
    "model": ["none", "none", "none", "tilt", "tilt", "omitted variable", "marginal"],
    "outcome": ["binary", "normal", "skewed", "survival"],
    "competing": [False, True],
    "rare outcome": [False, False, True],
    "missing": ["none", "none", "none", "outcome", "imputed"],
    "arms": [2, 2, 2, 3],
    "rare arm": [False, False, False, False, True],
    "rows": [500, 1200, 3000],
    "shape": ["linear", "curved", "differs by group"],
    "confounding": ["mild", "strong"],
    "by": [False, False, True],
    "projected": [False, True],
}

_WITH_A_LAW = ["binary", "normal", "survival"]  # whose tilted law and bounds have a closed form
_COMPLETE = ["none", "imputed"]
_PANEL = {"sites": ["none"], "missing": ["none", "outcome"]}
_LARGE = {"rows": [1200, 3000]}

# The values of other traits that a value needs: so that ifsens offers the analysis, its truth has
# a closed form given the covariates, and a careful statistician would run it.
NEEDS: dict[tuple[str, object], dict[str, list[object]]] = {
    ("population", "overlap"): {"estimand": ["ate", "rr"], "panel": ["none", "repeated measures"]},
    ("population", "sample"): {
        "panel": ["none"],
        "sites": ["none", "adjusted"],
        "weights": ["none"],
        "strata": [False],
        "estimand": ["ate", "att", "rr"],
        "model": ["none", "tilt", "marginal"],
        "projected": [False],
    },
    ("panel", "repeated measures"): _PANEL | {"model": ["none"]},
    ("panel", "unit effects"): _PANEL | {"estimand": ["plm"], "rare arm": [False]},
    ("panel", "staggered"): _PANEL
    | {"estimand": ["plm"], "outcome": ["normal"], "model": ["none"], "rare arm": [False]},
    ("sites", "none"): {"site size": ["usual"]},
    ("sites", "clusters"): {"model": ["none"]},
    ("sites", "treated whole"): {"model": ["none"], "rare arm": [False]},
    ("site size", "small"): {"arms": [2], "rare arm": [False]},
    ("estimand", "plm"): {
        "model": ["none", "omitted variable"],
        "outcome": ["binary", "normal", "skewed"],
        "missing": _COMPLETE,
        "arms": [2],
    },
    ("estimand", "att"): {"arms": [2]},
    ("estimand", "rr"): {"outcome": ["binary", "skewed", "survival"]},
    ("model", "tilt"): {"outcome": _WITH_A_LAW},
    ("model", "marginal"): {"outcome": _WITH_A_LAW},
    ("model", "omitted variable"): {"estimand": ["ate", "att", "plm"], "arms": [2]},
    ("outcome", "survival"): {"missing": _COMPLETE},
    ("competing", True): {"outcome": ["survival"]},
    ("rare outcome", True): _LARGE | {"outcome": ["binary", "survival"], "rare arm": [False]},
    ("rare arm", True): _LARGE,
}


def can_meet(traits: Traits) -> bool:
    """Whether one study can have all these traits, which may be only some of a study's."""
    return all(
        value in NEEDS.get(first, {}).get(name, [value])
        for first, (name, value) in permutations(traits.items(), 2)
    )


def draw_traits(rng: np.random.Generator, fixed: Traits) -> Traits:
    """Each trait in turn, from the values that the fixed and the earlier ones allow."""
    if not can_meet(fixed):
        raise ValueError(f"No study has the traits {fixed}.")
    traits = dict(fixed)
    for name, values in TRAITS.items():
        if name in fixed:
            continue
        allowed = [value for value in values if can_meet(traits | {name: value})]
        if not allowed:
            return draw_traits(rng, fixed)
        traits[name] = allowed[rng.integers(len(allowed))]
    return {name: traits[name] for name in TRAITS}
