"""Every option with every choice works, or is refused by name, as the table of options says."""

import pickle
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from designs.combined import analyse

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.inference import options
from ifsens.sensitivity.estimands import ESTIMANDS, OVER_TIME

pytestmark = pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")

MODELS = {ExponentialTilt: "tilt", OmittedVariable: "omitted", MarginalSensitivity: "marginal"}
OF_DATA = [*options.OUTCOMES.values(), *options.POPULATIONS.values(), *options.OTHERS.values()]
TABLE = {option.name: option for option in [*OF_DATA, *map(options.option_of, MODELS)]}
TITLES = [model.title for model in MODELS]
CHOICES = [*ESTIMANDS, *TITLES, options.PAPER, options.NUISANCES, options.OUTCOME_NUISANCES]
CHOICES += [options.TRIM, options.WEIGHTS, options.STRATA, options.INDEPENDENCE]
CHOICES += [options.ADJUSTED_CLUSTERS]
# How `analyse` is told to use each option and choice. A new line in the table needs one here.
EXAMPLES = {
    **{name: name for name in ESTIMANDS},
    **{model.title: example for model, example in MODELS.items()},
    options.PAPER: "preset",
    options.NUISANCES: "supplied propensity",
    options.OUTCOME_NUISANCES: "supplied outcomes",
    options.TRIM: "trim",
    options.WEIGHTS: "weights",
    options.STRATA: "strata",
    options.INDEPENDENCE: "constraints",
    options.ADJUSTED_CLUSTERS: "clusters with effects",
    "population='overlap'": "overlap",
    "population='sample'": "sample",
    "a complete outcome": "binary",
    "missing outcomes under missing='keep'": "missing binary",
    "a Surv outcome": "survival",
    "competing events": "competing",
    "all the rows": "no model",
    "trim": "trim",
    "three or more arms": "arms",
    "strata": "strata",
    "by()": "groups",
    "imputed copies": "copies",
}
NEVER_REFUSED = ["weights", "cluster", "subset", "constraints", "filled covariate", "repeats"]
KINDS_OF_OUTCOME = [option.name for option in options.OUTCOMES.values()]


def refusal(option, choice):
    messages = (message for choices, message in TABLE[option].refusals if choice in choices)
    return next((each.format(choice=choice, option=option) for each in messages), None)


def fit(*examples):
    clip = 0.1 if "preset" in examples else None  # whose GLM does not shrink the rare sites
    return analyse(examples, 240, learners="glm", folds=2, clip=clip)


def assert_works(res):
    reopened = pickle.loads(pickle.dumps(res))
    table, band = reopened.reanalyze().to_frame(), reopened.conf_band(draws=500)
    assert reopened.to_frame().equals(res.to_frame())
    np.testing.assert_allclose(table["ci_lower"], res.to_frame()["ci_lower"])
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert (table["ci_lower"] < table["ci_upper"]).all()
    assert (band["ci_lower"] <= table["ci_lower"] + 1e-12).all()
    assert (band["ci_upper"] >= table["ci_upper"] - 1e-12).all()


@pytest.mark.parametrize(
    ("option", "choice"), [pair for pair in product(TABLE, CHOICES) if not {*pair} <= {*TITLES}]
)
def test_an_option_and_a_choice_work_or_are_refused_by_name(option, choice):
    examples = [EXAMPLES[option], EXAMPLES[choice]]
    if choice in OVER_TIME and option not in KINDS_OF_OUTCOME:
        examples.append("survival")
    if message := refusal(option, choice):
        with pytest.raises(ifsens.InputError, match=re.escape(message)):
            # `fit` would read the arms as a dose, and refuse reference= before it asks the table.
            if {*examples} in ({"arms", "plm"}, {"arms", "acd"}):
                fit("arms").reanalyze(estimand=choice)
            fit(*examples)
    else:
        assert_works(fit(*examples))


def data_options():
    """Each kind of outcome with each two other options, and with all of them."""
    others = [EXAMPLES[each.name] for each in options.OTHERS.values()]
    for kind in map(EXAMPLES.get, KINDS_OF_OUTCOME):
        yield from ((kind, *pair) for pair in combinations(others, 2))
        for population in ("trim", "overlap"):
            yield from ((kind, population, other) for other in others)
            yield kind, population, *others, *NEVER_REFUSED
        yield kind, "sample", "arms", "groups", "copies", "cluster", "subset", "repeats"


@pytest.mark.parametrize("examples", list(data_options()), ids=", ".join)
def test_options_of_the_data_work_together(examples):
    res = fit(*examples, "tilt")
    assert_works(res)
    assert_works(res.reanalyze(sensitivity=MarginalSensitivity(1.5)))
    assert np.isfinite(res.df_resid).all() == bool({"copies", "strata", "cluster"} & {*examples})


@pytest.mark.parametrize("outcome", ["missing binary", "competing"])
@pytest.mark.parametrize("model", MODELS.values())
@pytest.mark.parametrize("population", ["trim", "overlap"])
def test_with_every_option_the_results_can_be_explored(outcome, model, population):
    estimand = "att" if population == "trim" else "ate"
    chosen = [
        population,
        "strata",
        "groups",
        "copies",
        "weights",
        "cluster",
        "subset",
        "constraints",
    ]
    res = fit(outcome, model, *chosen, "arms" if model == "tilt" else estimand)
    assert res.check_independence()["p_value"].between(0, 1).all()
    assert len(res.hausman()) == len(res.efficiency()) == len(res.params)
    assert 2 * len(res.benchmark("marker")) == len(res.to_frame())  # of two scenarios
    assert ("Follow-up" if outcome == "competing" else "Missing") in str(res.summary())
    assert ("at_risk" if outcome == "competing" else "seen") in str(res.diagnostics())
    axes = np.ravel(res.plot())[0]
    assert axes.has_data()
    axes.figure.clear()


def test_the_superlearner_projection_works_with_every_option():
    res = fit("missing binary", "trim", "strata", "copies", "weights", "cluster", "constraints")
    assert_works(res.reanalyze(projection=ifsens.SuperLearnerProjection("glm", max_sweeps=1)))


def test_the_manual_shows_the_table():
    def spelt(choice):
        return f'`"{choice}"`' if choice in ESTIMANDS else choice

    lines = ["| Option | It refuses |", "|---|---|"]
    for option in TABLE:
        if refused := [spelt(choice) for choice in CHOICES if refusal(option, choice)]:
            lines.append(f"| {option} | {', '.join(refused)} |")
    table = "\n".join(lines)
    manual = (Path(__file__).parents[2] / "docs" / "interface.md").read_text(encoding="utf-8")
    assert f"\n\n{table}\n\n" in manual, f"docs/interface.md should hold:\n{table}"
