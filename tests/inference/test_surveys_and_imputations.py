"""Design-based errors and Rubin's rules, against R's survey and mitools."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, clinics, known, r_file
from scipy import stats

import ifsens
from ifsens.inference.combining import pool_imputations

DATA, ANSWERS = (r_file(R_ANSWERS, f"survey.{kind}") for kind in ("csv", "json"))
FULL = {"cluster": "psu", "strata": "stratum"}
CASES = {
    "full": FULL,
    "clusters": {"cluster": ["stratum", "psu"]},
    "strata": {"strata": "stratum"},
    "subset": FULL | {"subset": "inside"},
    "strata_subset": {"strata": "stratum", "subset": DATA["inside"]},
    "trim": FULL | {"trim": 0.2},
    "att": FULL | {"estimand": "att"},
    "lonely": FULL | {"strata": "lonely"},
    "lonely_subset": FULL | {"strata": "lonely", "subset": "inside"},
}
# These samples are small on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ifsens.OverlapWarning", "ignore::ifsens.DataWarning"
)


def fit_survey(outcome="y", **keywords):
    nuisances = DATA[["propensity", "outcome0", "outcome1"]]
    return ifsens.fit(
        f"{outcome} ~ t | x", DATA, weights="w", nuisances=nuisances, clip=0, **keywords
    )


@pytest.mark.parametrize("case", CASES)
def test_errors_and_degrees_of_freedom_equal_those_of_survey(case):
    lonely = pytest.warns(ifsens.DataWarning, match="only one cluster.*centred at the grand mean")
    with lonely if "lonely" in case else nullcontext():
        res = fit_survey(**CASES[case])
    expected = ANSWERS["designs"][case]
    found = res.to_frame().assign(df=res.df_resid).iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-8)


@pytest.fixture(scope="module")
def copies():
    return [fit_survey(f"y{m}", **FULL)._found.estimates for m in (1, 2, 3, 4)]


def test_pooling_equals_mitools(copies):
    pooled = pool_imputations([replace(each, df=None) for each in copies])
    found = pooled.value, pooled.variance, pooled.df, pooled.missing_information
    assert np.ravel(found) == pytest.approx(list(ANSWERS["pooled"].values()), abs=1e-8)


def test_with_few_clusters_the_degrees_of_freedom_are_barnard_and_rubins(copies):
    """mitools shrinks the complete data's by W / (W + B), where the paper has W / T."""
    pooled, large, small = pool_imputations(copies), ANSWERS["pooled"], ANSWERS["pooled_small"]
    within = np.mean([each.variance for each in copies])
    between = np.var([each.value for each in copies], ddof=1)
    observed = 1 / (1 / small["df"] - 1 / large["df"]) * (within + between) / small["variance"]
    assert pooled.df.item() == pytest.approx(1 / (1 / observed + 1 / large["df"]), abs=1e-8)
    assert pooled.variance.item() == pytest.approx(small["variance"], abs=1e-8)


def test_a_list_of_frames_pools_their_own_fits():
    design, data, _ = known(n=200)
    rng = np.random.default_rng(1)
    frames = [data.assign(x3=data["x3"] + rng.normal(size=200)) for _ in range(3)]
    keywords = {"gamma": [0, 1], "learners": "glm", "independence": design.independence}
    pooled = ifsens.fit(design.formula, frames, **keywords)
    fits = [ifsens.fit(design.formula, frame, **keywords) for frame in frames]
    values, errors = np.array([f.params for f in fits]), np.array([f.bse for f in fits])
    variance = (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
    np.testing.assert_allclose(pooled.params, values.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(np.diag(pooled.cov_params()), variance, atol=1e-12)

    gamma0, gamma1 = pooled.tipping_point().loc[("opposed", "estimate"), ["gamma0", "gamma1"]]
    tipped = pooled.reanalyze(sensitivity=ifsens.ExponentialTilt(gamma0=gamma0, gamma1=gamma1))
    assert abs(tipped.params.iloc[0]) < 0.02 * pooled.bse.iloc[0]


def paired_variance(influence, data):
    """With two clusters a stratum, it is the sum of their squared differences."""
    totals = influence.groupby([data["stratum"], data["psu"]]).sum().unstack()
    return ((totals[0] - totals[1]) ** 2).sum() / len(data) ** 2


@pytest.fixture(scope="module")
def paired():
    design, data, nuisances = known(n=600)
    data = data.assign(stratum=data["x1"].rank().astype(int) // 31, psu=np.arange(600) % 2)
    keywords = {"independence": design.independence, "nuisances": nuisances}
    return data, ifsens.fit(design.formula, data, **keywords, **FULL)


def test_the_projected_variance_and_the_hausman_test_follow_the_design(paired):
    data, res = paired
    projected, plain = res.influence[0], res.nonparametric.influence[0]
    assert res.bse[0] ** 2 == pytest.approx(paired_variance(projected, data))
    difference = res.params[0] - res.nonparametric.params[0]
    statistic = difference**2 / paired_variance(projected - plain, data)
    assert res.hausman().loc[0, "p_value"] == pytest.approx(stats.f.sf(statistic, 1, 20))


def test_the_band_of_one_scenario_is_its_t_interval(paired):
    _, res = paired
    multiple = (res.conf_band(draws=200_000)["ci_upper"].iloc[0] - res.params[0]) / res.bse[0]
    assert multiple == pytest.approx(stats.t.ppf(0.975, 20), abs=0.02)


def test_trimming_counts_its_rows_and_refuses_to_empty_an_arm():
    assert fit_survey(trim=0.2).nobs == DATA["propensity"].between(0.2, 0.8).sum()
    pd.testing.assert_frame_equal(fit_survey(trim=1e-6).to_frame(), fit_survey().to_frame())
    with pytest.raises(ifsens.DataError, match=r"trim=0.499 leaves \d rows in an arm"):
        fit_survey(trim=0.499)


@pytest.mark.parametrize("preset", [None, "paper"])
def test_an_omitted_variable_benchmark_pools_its_gains_by_rubins_rules(preset):
    first = clinics(200)[0]
    second = first.assign(x=first["x"].to_numpy()[::-1])
    keywords = {"sensitivity": ifsens.OmittedVariable(0, 0), "learners": "glm", "preset": preset}
    pooled = ifsens.fit("score ~ t | x + z", [first, second], **keywords).benchmark("x")
    fits = [ifsens.fit("score ~ t | x + z", copy, **keywords) for copy in (first, second)]
    alone = pd.concat([res.benchmark("x") for res in fits])
    for gain in ("gain_y", "gain_d"):
        variance = (alone[f"std_err_{gain}"] ** 2).mean() + 1.5 * alone[gain].var()
        assert pooled[gain].item() == pytest.approx(alone[gain].mean())
        assert pooled[f"std_err_{gain}"].item() ** 2 == pytest.approx(variance)
