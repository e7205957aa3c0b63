# %% [markdown]
# # The paper's simulations
#
# **Does ifsens reproduce the tables of Chang et al., and what do those tables measure?**
#
# `preset="paper"` follows the recipe of Chang, Miles, Shpitser, Tchetgen Tchetgen and Malinsky:
# their learners, the median over five folds, and Algorithm 1 fitted within each fold. We run it on
# their four designs, with 500 rows in each data set.
#
# The paper used 500 data sets. The full run of this vignette uses 500 for the nonparametric
# columns, and the first 40 for the slow projected ones. Each table states its count. The text
# describes the full run; the default run is far smaller, and shows only that the code works.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import reproduce  # beside this script: the published figures, and tables that compare with them

import ifsens
from ifsens.learners import GAM, GLM, Forest

pd.set_option("display.width", 100, "display.max_columns", None)
options = reproduce.options(replicates=4, projected=2)
gamma = [-2, -1, 0, 1, 2]


def study(design, label, replicates, **keywords):
    file = options.cache and options.cache / f"{design}-{label}.jsonl"
    return ifsens.simulate(design, 500, replicates, preset="paper", checkpoint=file, **keywords)


def both(design, **projection):
    many, few = options.replicates, options.projected
    return {
        "nonparametric": study(design, "nonparametric", many, gamma=gamma, independence=None),
        "projected": study(design, "projected", few, gamma=gamma, **projection),
    }


# %% [markdown]
# ## How to read the tables
#
# | Column | Meaning |
# |---|---|
# | `mean` | the mean estimate |
# | `reported` | the mean of the variances that the estimator reported |
# | `mae` | the mean absolute error, which the paper heads "Bias" |
# | `(error)` | our Monte Carlo standard error |
# | `z` | ours less the paper's, over the standard error of that difference; `*` beyond 3 |
#
# `z` allows for the paper's rounding, and for its Monte Carlo error, which we take to be ours at
# 500 data sets. An error shown as 0.0000 is below 0.00005. The rows of a table share their data
# sets, so they stray together.
#
# ## Examples 1 and 2
#
# The covariates follow a DAG in the first, and share a hidden cause in the second. All the
# constraints are true.

# %%
example1 = both("example1")
print(reproduce.side_by_side("example1", example1))

# %%
example2 = both("example2")
print(reproduce.side_by_side("example2", example2))

# %% [markdown]
# The means agree, and so does the fall in reported variance after projection. The starred cells are
# of two kinds.
#
# **Our absolute errors are smaller, because our folds are stratified.** ifsens balances treatment
# and outcome across folds, in the preset too. The five estimates then differ less, and their median
# is steadier. The paper mentions no such balancing. Below, with the true nuisance functions in
# place of learners, plain random folds raise the error by about the size of the gap.

# %%
plain_folds = np.arange(500) % 5  # simulated rows come in random order
rows = {}
for design in ["example1", "example2"]:
    rows[design, "paper"] = reproduce.published(design).loc[0, ["np_mae", "np_var"]].to_numpy()
    for label, folds in {"stratified": 5, "plain": plain_folds}.items():
        settings = {"folds": folds, "true_nuisances": True, "independence": None}
        found = study(design, f"true-{label}", options.replicates, gamma=0, **settings).to_frame()
        rows[design, f"{label} folds"] = found.loc[0, ["mae", "reported_variance"]].to_numpy()
print(pd.DataFrame(rows, ["mae at gamma 0", "reported"], dtype=float).T.round(4))

# %% [markdown]
# Example 1's projected errors are smaller again, because its first 40 data sets happen to be easy
# ones. The nonparametric estimator does as well on them:

# %%
errors = example1["projected"].to_frame().pivot(index="estimator", columns="gamma", values="mae")
print(errors.round(4))

# %% [markdown]
# **Some reported variances are a little lower.** The nonparametric ones differ by a few per cent at
# most, which shows only because their Monte Carlo error is tiny. We divide a fold's sum of squares
# by its 100 rows. The paper does not give its divisor, and R's `var` would use 99. With that one,
# no variance is more than three errors away, though ours stay on the low side. Our learners are
# also not quite R's: their forests have 50 or 100 trees, where SuperLearner's have 1,000.

# %%
for design, pair in {"example1": example1, "example2": example2}.items():
    cells = reproduce.compare(design, pair).xs("reported_variance", level="measure")
    z = cells.z * (cells.ours * 100 / 99 - cells.paper) / (cells.ours - cells.paper)
    print(f"{design}: z from {z.min():.1f} to {z.max():.1f}")

# %% [markdown]
# ## A misspecified submodel
#
# Here all three constraints are false, and overlap is poor. The paper made a single sweep over the
# constraints for this design, so we spell out the preset's projection with `max_sweeps=1`.


# %%
def one_sweep(learners):
    return ifsens.SuperLearnerProjection(
        ifsens.SuperLearner(learners, folds=5),
        tolerance=4e-4,
        max_sweeps=1,
        marginalization="linear",
        block_size=500,
        as_published=True,
    )


forest = Forest(50, like="randomForest")
misspecified = both("misspecified", projection=one_sweep([GLM(), GAM(df=2), forest]))
print(reproduce.side_by_side("misspecified", misspecified))
print(f"\n{misspecified['projected'].warnings.to_string()}")

# %% [markdown]
# The paper's finding stands: false constraints lower the reported variance and bias the estimate.
# ifsens warns of them in every data set. But this is the table that we match least well.
#
# **The nonparametric columns.** Plain folds bring the means and the reported variances into
# agreement. They close only part of the gap in absolute error at negative `gamma`.

# %%
fewer = min(options.replicates, 200)
settings = {"gamma": gamma, "folds": plain_folds, "independence": None}
plain = study("misspecified", "plain-folds", fewer, **settings)
print(reproduce.side_by_side("misspecified", {"nonparametric": plain}))

# %% [markdown]
# The rest may lie in what the errors are measured from. We use the exact value, and the paper does
# not say how its "oracle" was computed. One natural choice is a fit to a very large sample with
# logistic regressions on the main effects. That is almost exact in Examples 1 and 2, but not here,
# where the true models have products. Measured from it, our errors agree with the published ones.
# This is a guess that fits, and no more.

# %%
design = ifsens.datasets.simulation_design("misspecified")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ifsens.OverlapWarning)
    limit = ifsens.fit(design.formula, design.sample(200_000), gamma, learners="glm").params
estimates = plain.replicates.pivot(index="replicate", columns="gamma", values="estimate")
errors = (estimates - limit).abs()
columns = {"exact": design.truth(gamma), "logistic": limit, "mae": errors.mean()}
columns |= {"error": errors.sem(), "paper": reproduce.published("misspecified").np_mae.to_numpy()}
print(pd.DataFrame(columns).round(4))

# %% [markdown]
# **The projected columns.** Our bias is about half the published one. Its size depends on how much
# of the real dependence the projection's learner picks up, and so wrongly removes. Only the forest
# can pick up any, since the GLM and the GAM are additive. With the forest alone, the means agree
# with the published ones, though the reported variances fall below them. That shows how far these
# cells depend on the learner. It does not show what weight R's ensemble gave its forest.

# %%
settings = {"gamma": gamma, "projection": one_sweep([forest])}
forest_alone = study("misspecified", "forest-alone", min(options.projected, 20), **settings)
print(reproduce.side_by_side("misspecified", {"projected": forest_alone}))

# %% [markdown]
# ## Bounds on omitted variable bias
#
# The paper used dml.sensemakr and its forests here, with `cf_y = cf_d`. The preset's forests try a
# third of the covariates at each split, which is caret's rule for regression and here means one.
# The table depends on that: with two, the propensities are so rough that the estimate of `nu2`, a
# mean square, was negative in 91 of 200 data sets. We cannot tell which setting the paper ran.

# %%
shares = [0.01, 0.05, 0.09, 0.13, 0.17]
model = ifsens.OmittedVariable(cf_y=shares, cf_d=shares)
bounds = {
    "nonparametric": study(
        "bounds", "nonparametric", options.replicates, sensitivity=model, independence=None
    ),
    "projected": study("bounds", "projected", options.projected, sensitivity=model),
}
print(reproduce.side_by_side("bounds", bounds))

# %% [markdown]
# Our variances are a little higher, and the projected ones are about three errors away. Two
# differences remain that we have not separated: our forests have 100 trees, and we fit one to each
# arm, where dml.sensemakr fits one to treatment and covariates together.
#
# ## What the variance columns measure
#
# A simulation can check a reported variance against the real variance of the estimates. The
# recipe reports that of one fold's estimate, from 100 rows, while the estimate uses all 500.

# %% figure="variances" alt="Reported and real variance against gamma in Examples 1 and 2"
reproduce.plot_variances({"example1": example1, "example2": example2})
plt.show()

# %% [markdown]
# The same check applies to the gain from projecting. These are ratios of projected to
# nonparametric, on the same data sets, at `gamma = 0` or at the first lower bound.

# %%
ratios = {}
for name, pair in {"example1": example1, "example2": example2, "bounds": bounds}.items():
    table = pair["projected"].to_frame().query("estimator == 'projected'")
    row = table.iloc[0 if name == "bounds" else gamma.index(0)]
    ratios[name] = {
        label: f"{row[ratio]:.2f} ({row[f'{ratio}_mcse']:.2f})"
        for label, ratio in {
            "reported": "reported_variance_ratio",
            "real": "variance_ratio",
        }.items()
    }
print(pd.DataFrame(ratios).T)

# %% [markdown]
# ## What may be concluded
#
# - The preset reproduces the published means of Examples 1 and 2, and their reported variances
#   closely, and the bounds too. In the misspecified design it gives the same lesson with a smaller
#   bias.
# - The variances in the first three tables are several times the estimator's real variance, so
#   intervals built on them are wider than they need be. The bounds table pools its folds, and is
#   free of this.
# - In these designs the projection lowers the reported variance, but not the real one. It is fitted
#   and judged on the same rows. The paper's theorems are not in question: these designs have [next
#   to nothing to gain](when_projection_pays.md#the-limit-on-the-gain), and others have much.
# - Use the preset to compare with the paper, and the default to analyse data.
