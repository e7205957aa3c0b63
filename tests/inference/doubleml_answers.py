"""Store DoubleML's group effects and average potential outcomes, with the predictions behind them.

Run it by hand, with the ``benchmarks`` extra. The tests read only the files that it writes.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_predict

HERE = Path(__file__).parent
COVARIATES = ["x", "site"]


def sample(n=240):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=n), rng.integers(3, size=n)
    chances = softmax([0 * x, 0.5 * x, 0.3 * site - 0.4 * x], axis=0)
    arm = (rng.random(n) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
    y = x + arm * (1 + site) / 2 + rng.normal(size=n)
    return pd.DataFrame({"y": y, "arm": arm, "t": 1 * (arm > 0), "x": x, "site": site}).round(3)


def group_effects(dml, data):
    study = dml.DoubleMLData(data, "y", "t", COVARIATES)
    model = dml.DoubleMLIRM(study, LinearRegression(), LogisticRegression()).fit()
    names = {"propensity": "ml_m", "outcome0": "ml_g0", "outcome1": "ml_g1"}
    predictions = {f"two.{ours}": model.predictions[name].ravel() for ours, name in names.items()}
    table = model.gate(pd.get_dummies(data["site"].astype(str))).summary
    return predictions, {"estimate": table["coef"].tolist(), "std_err": table["std err"].tolist()}


def potential_outcomes(dml, data):
    """DoubleML's own propensities need not sum to one, so it is given multinomial ones."""
    study = dml.DoubleMLData(data, "y", "arm", COVARIATES)
    X, arms = data[COVARIATES], [0, 1, 2]
    chances = cross_val_predict(LogisticRegression(), X, data["arm"], method="predict_proba")
    model = dml.DoubleMLAPOS(study, LinearRegression(), LogisticRegression(), arms)
    model.fit(external_predictions={arm: {"ml_m": chances[:, [arm]]} for arm in arms})
    predictions = {f"three.propensity{arm}": chances[:, arm] for arm in arms}
    for arm, each in zip(arms, model.modellist, strict=True):
        predictions[f"three.outcome{arm}"] = each.predictions["ml_g_d_lvl1"].ravel()
    contrasts = model.causal_contrast(reference_levels=0)
    answers = {
        "mean": model.coef,
        "mean_std_err": model.se,
        "estimate": contrasts.thetas,
        "std_err": contrasts.ses,
    }
    return predictions, {name: values.tolist() for name, values in answers.items()}


def main():
    import doubleml as dml

    np.random.seed(0)  # noqa: NPY002 - DoubleML draws its folds from the global state
    data = sample()
    of_two, groups = group_effects(dml, data)
    of_three, arms = potential_outcomes(dml, data)
    table = data.assign(**of_two, **of_three)
    table.to_csv(HERE / "doubleml_answers.csv", index=False, float_format="%.10g")
    answers = {"version": dml.__version__, "groups": groups, "arms": arms}
    (HERE / "doubleml_answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    main()
