import numpy as np
import pandas as pd
import pytest
from builders import fit_known
from statsmodels.stats.multitest import multipletests

import ifsens
from ifsens import datasets
from ifsens.common.units import Units
from ifsens.projection.check import check_constraints
from ifsens.projection.variates import Submodel


def p_value(columns, constraint, cluster=None):
    data = pd.DataFrame(columns)
    submodel = Submodel(
        data, [ifsens.Independence.parse(constraint)], Units.of(len(data), cluster=cluster)
    )
    return check_constraints(submodel)["p_value"].iloc[0]


def skewed(rng):
    return p_value({"a": rng.lognormal(0, 1.5, 300), "b": rng.lognormal(0, 1.5, 300)}, "a _||_ b")


def rare(rng):
    return p_value(
        {"a": rng.binomial(1, 0.05, 300) * 1.0, "b": rng.binomial(1, 0.05, 300) * 1.0}, "a _||_ b"
    )


def factor_and_zeros(rng):
    a = pd.Categorical(rng.choice(5, 300, p=[0.6, 0.2, 0.1, 0.07, 0.03]))
    return p_value({"a": a, "b": rng.binomial(1, 0.3, 300) * rng.exponential(size=300)}, "a _||_ b")


def curved_and_heteroskedastic(rng):
    s = rng.normal(size=300)
    a, b = s**2 + np.exp(s / 2) * rng.normal(size=(2, 300))
    return p_value({"a": a, "b": b, "s": s}, "a _||_ b | s")


def clustered(rng):
    cluster = np.arange(300) // 5
    a, b = rng.normal(size=(2, 60))[:, cluster]
    return p_value({"a": a, "b": b}, "a _||_ b", cluster)


@pytest.mark.parametrize(
    "draw", [skewed, rare, factor_and_zeros, curved_and_heteroskedastic, clustered]
)
def test_the_test_holds_its_size(draw):
    rng = np.random.default_rng(0)
    assert sum(draw(rng) < 0.05 for _ in range(200)) <= 16  # 5% and two Monte Carlo errors


def test_dependence_without_correlation_is_found():
    a, noise = np.random.default_rng(0).normal(size=(2, 300))
    assert p_value({"a": a, "b": a**2 + noise}, "a _||_ b") < 1e-4


def test_the_adjustment_is_that_of_holm():
    table = fit_known("wide").check_independence()
    np.testing.assert_allclose(table["p_holm"], multipletests(table["p_value"], method="holm")[1])


def test_false_constraints_are_named_and_still_used():
    with pytest.warns(ifsens.IfsensWarning) as caught:
        res = fit_known("misspecified")
    (message,) = (str(w.message) for w in caught if w.category is ifsens.IndependenceWarning)
    assert "x1 _||_ x2" in message and "x1 _||_ x3" in message
    assert res.hausman()["p_value"][0] < 0.001
    assert "the data contradict" in " ".join(str(res.summary()).split())


def test_lalonde_contradicts_one_published_constraint_and_six_are_vacuous():
    with pytest.warns(ifsens.IndependenceWarning, match=r"re74 _\|\|_ re75 \| u74"):
        res = ifsens.fit(
            datasets.LALONDE_FORMULA,
            datasets.load_lalonde(),
            independence=datasets.lalonde_independences(),
            learners="glm",
        )
    table = res.check_independence()
    vacuous = table[table["status"] == "vacuous"]
    assert len(table) == 30 and len(vacuous) == 6 and vacuous["p_value"].isna().all()
    assert all(name.endswith(("| re74", "| re75")) for name in vacuous.index)


def test_a_factor_of_rare_levels_is_unusable_rather_than_vacuous():
    a = np.arange(400.0)
    data = {"a": a, "g": pd.Categorical([f"bin {i // 4}" for i in a])}
    assert ifsens.project(np.sin(a), data, "a _||_ g").checks["status"].tolist() == ["unusable"]
