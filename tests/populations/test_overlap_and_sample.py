"""The overlap population and the sample, against derivatives, closed forms and known truths."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from builders import clinics
from designs import poor_overlap
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

DATA, TRUTH = clinics()
FORMULA = "y ~ t | x + z + site"
ODDS = np.sqrt(2)  # so that no ratio of counts lies on a kink of the marginal bounds


def arm_laws(mass):
    """From the masses of (x, arm, y): those of x, each arm's chance, and each arm's risk."""
    of_x, of_arm = mass.sum(axis=(1, 2)), mass.sum(axis=2)
    return of_x, of_arm / of_x[:, None], mass[..., 1] / of_arm


def overlap_means(mass, unseen):
    of_x, chance, risk = arm_laws(mass)
    weights = of_x / (1 / chance).sum(axis=1)
    return weights @ (chance * risk + (1 - chance) * unseen(risk)) / weights.sum()


def tilted(risk):
    return expit(logit(risk) + np.where(np.arange(risk.shape[1]) == 0, 0.7, -0.7))


def widest(risk):
    """The unseen risks at the marginal model's upper bound, for the odds ratio `ODDS`."""
    lowest = np.maximum(risk / ODDS, 1 - ODDS * (1 - risk))
    highest = np.minimum(ODDS * risk, 1 - (1 - risk) / ODDS)
    return np.where(np.arange(risk.shape[1]) == 0, lowest, highest)


def omitted_upper(mass):
    of_x, chance, risk = arm_laws(mass)
    weights = of_x * chance.prod(axis=1)
    sigma2 = np.average((chance * risk * (1 - risk)).sum(axis=1), weights=weights)
    nu2 = of_x.sum() / weights.sum()
    effect = np.diff(overlap_means(mass, np.positive)).item()
    return effect + np.sqrt(sigma2 * nu2 * 0.1 * 0.1 / 0.9)


def last_less_first(means):
    return means[-1] - means[0]


TILT = ExponentialTilt.opposed(0.7)
FUNCTIONALS = {
    "tilt": (2, TILT, "ate", lambda mass: last_less_first(overlap_means(mass, tilted))),
    "three arms": (3, TILT, "ate", lambda mass: last_less_first(overlap_means(mass, tilted))),
    "ratio": (2, TILT, "rr", lambda m: np.exp(last_less_first(np.log(overlap_means(m, tilted))))),
    "marginal": (
        2,
        MarginalSensitivity(ODDS),
        "ate",
        lambda mass: last_less_first(overlap_means(mass, widest)),
    ),
    "omitted": (2, OmittedVariable(0.1, 0.1), "ate", omitted_upper),
}


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
@pytest.mark.parametrize("name", FUNCTIONALS)
def test_the_overlap_influence_values_are_a_gateaux_derivative(name):
    n_arms, model, estimand, functional = FUNCTIONALS[name]
    counts = np.random.default_rng(3).integers(3, 40, (4, n_arms, 2))
    cells = np.array(list(product(*map(range, counts.shape))))
    x, t, y = cells.repeat(counts.ravel(), axis=0).T
    mass = counts / counts.sum()
    _, chance, risk = arm_laws(mass)
    known = {f"outcome{arm}": risk[x, arm] for arm in range(n_arms)}
    if n_arms == 2:
        known["propensity"] = chance[x, 1]
    else:
        known |= {f"propensity{arm}": chance[x, arm] for arm in range(n_arms)}
    asked = {"sensitivity": model, "estimand": estimand, "population": "overlap", "reference": 0}
    res = ifsens.fit("y ~ t | factor(x)", {"x": x, "t": t, "y": y}, nuisances=known, **asked)

    def derivative(cell):
        direction = -mass
        direction[tuple(cell)] += 1
        return (functional(mass + 1e-6 * direction) - functional(mass - 1e-6 * direction)) / 2e-6

    assert res.params.iloc[-1] == pytest.approx(functional(mass))
    expected = np.repeat([derivative(cell) for cell in cells], counts.ravel())
    assert_allclose(res.influence.iloc[:, -1], expected, atol=1e-6)


def test_without_a_tilt_the_ato_is_robinsons_slope():
    ato = ifsens.fit(FORMULA, DATA, estimand="ato", nuisances=TRUTH)
    p = TRUTH["propensity"]
    means = {"propensity": p, "outcome": p * TRUTH["outcome1"] + (1 - p) * TRUTH["outcome0"]}
    slope = ifsens.fit(FORMULA, DATA, estimand="plm", nuisances=means)
    assert_allclose([ato.params, ato.bse], [slope.params, slope.bse])


def test_poor_overlap_warns_of_the_ate_and_names_the_ato_which_is_right():
    data, model = poor_overlap.sample(8000, 0, False), ExponentialTilt.opposed([0, 0.3])
    with pytest.warns(ifsens.OverlapWarning, match="'overlap'.*That changes the"):
        res = ifsens.fit(poor_overlap.FORMULA, data, sensitivity=model, learners="gam", folds=2)
    ato = res.reanalyze(population="overlap")
    truth = [poor_overlap.overlap_effect(gamma, False) for gamma in (0, 0.3)]
    assert ((ato.params - truth).abs() < 3 * ato.bse).all()
    assert not ato.diagnostics().overlap["clipped"].any()
    assert "Population: overlap" in str(ato.summary())


@pytest.mark.parametrize("population", ["overlap", "sample"])
def test_reanalyze_gives_what_a_new_fit_gives_there_and_back(population):
    keywords = {"gamma": [0, 1], "learners": "glm", "repeats": 2}
    res = ifsens.fit(FORMULA, DATA, **keywords)
    direct = ifsens.fit(FORMULA, DATA, population=population, **keywords)
    for ours, theirs in ((res, direct), (res.by("site"), direct.by("site"))):
        pd.testing.assert_frame_equal(
            ours.reanalyze(population=population).to_frame(), theirs.to_frame()
        )
        pd.testing.assert_frame_equal(
            theirs.reanalyze(population="all").to_frame(), ours.to_frame()
        )


def test_ato_is_short_for_the_overlap_population_and_ate_leaves_it():
    res = ifsens.fit(FORMULA, DATA, learners="glm")
    ato, overlap = res.reanalyze(estimand="ATO"), res.reanalyze(population="overlap")
    assert ato.params.equals(overlap.params) and not ato.params.equals(res.params)
    assert ato.reanalyze(estimand="rr").params.equals(overlap.reanalyze(estimand="rr").params)
    assert ato.reanalyze(estimand="ate").params.equals(res.params)
    assert overlap.reanalyze(estimand="ate").params.equals(overlap.params)
    with pytest.raises(ifsens.InputError, match="'ato'.*cannot have population='sample'"):
        res.reanalyze(estimand="ato", population="sample")
    with pytest.raises(ifsens.InputError, match="population must be.*'overlap'"):
        res.reanalyze(population="overlaps")


def test_a_benchmark_keeps_the_overlap_weights_of_the_full_fit():
    model = OmittedVariable(0.03, 0.03)
    ato = ifsens.fit(FORMULA, DATA, estimand="ato", sensitivity=model, learners="glm")
    p = ato.nuisances["propensity"]
    weighted = ifsens.fit(FORMULA, DATA, weights=p * (1 - p), sensitivity=model, learners="glm")
    gains = [res.benchmark("x")[["gain_y", "gain_d"]] for res in (ato, weighted)]
    assert_allclose(*gains, rtol=1e-6)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_the_samples_standard_error_is_that_of_the_weighted_residuals(estimand):
    res = ifsens.fit(FORMULA, DATA, estimand=estimand, nuisances=TRUTH, clip=0)
    sample = res.reanalyze(population="sample")
    t, p = DATA["t"], TRUTH["propensity"]
    residual = DATA["y"] - np.where(t, TRUTH["outcome1"], TRUTH["outcome0"])
    weight = (t - p) / (1 - p) / (p if estimand == "ate" else t.mean())
    assert_allclose(sample.params, res.params)
    assert_allclose(sample.bse, np.std(weight * residual) / np.sqrt(len(t)))
    assert "Population: this sample only" in str(sample.summary())


def test_the_samples_interval_covers_the_rows_own_tilted_effect():
    """The effect varies so much that the usual interval is twice as long."""
    errors, ratios = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=400)
        t = rng.binomial(1, expit(0.5 * x))
        data = {"x": x, "t": t, "y": 4 * t * x + rng.normal(size=400)}
        model = ExponentialTilt(gamma0=0.2)
        res = ifsens.fit("y ~ t | x", data, sensitivity=model, learners="glm", folds=2)
        sample = res.reanalyze(population="sample")
        errors.append((sample.params.item() - np.mean(4 * x - 0.2 * t)) / sample.bse.item())
        ratios.append(sample.bse.item() / res.bse.item())
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.3
    assert np.mean(ratios) < 0.6
