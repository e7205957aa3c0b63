# %% [markdown]
# # When projection pays
#
# **I know that some of my covariates are independent. Will saying so shorten my intervals?**
#
# An average effect is uncertain for two reasons. Outcomes are noisy, and the sample's covariates
# are not quite the population's. Independences help with the second alone: they say that a chance
# association between covariates in the sample is indeed chance, so its effect can be removed.
# That matters when the treatment effect depends on those covariates *jointly*.

# %%
import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)

parser = argparse.ArgumentParser()
parser.add_argument("--replicates", type=int, default=20, help="data sets in each simulation")
options, _ = parser.parse_known_args()

# %% [markdown]
# ## From a graph to constraints
#
# In the `xor` design, the effect of treatment rises with `x1` where `x2` is 1 and falls with it
# where `x2` is 0. The covariates follow this graph, written as in dagitty.

# %% figure="graph" alt="A graph in which x2 causes x3, and x1 and x2 cause x4"
graph = ifsens.Graph("x2 -> x3; {x1 x2} -> x4")
print(*graph.independences(), sep="\n")
graph.plot()
plt.show()

# %% [markdown]
# ## A real gain
#
# Pass the graph to `fit`. `efficiency()` gives the ratio of the two variances, and the share that
# each constraint removed. The gain comes from the one that separates `x1` from `x2`.

# %%
design = ifsens.datasets.simulation_design("xor")
data = design.sample(2000, random_state=0)
res = ifsens.fit(design.formula, data, gamma=[-1, 0, 1], independence=graph)
print(res.summary(), res.efficiency().round(3), sep="\n\n")

# %% [markdown]
# A smaller standard error proves nothing by itself: the estimates must really vary less. So we
# repeat the analysis on many data sets of 500 rows, with the default learners. `variance` is that
# of the estimates, and `reported` is the mean squared standard error.

# %% figure="estimates" alt="Histograms of the nonparametric and the projected estimates"
study = ifsens.simulate(design, n=500, replicates=options.replicates, independence=graph)
print(study)

estimates = study.replicates.pivot(index="replicate", columns="estimator", values="estimate")
bins = np.histogram_bin_edges(estimates, 18)
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.hist(estimates["nonparametric"], bins, color="0.8", label="Nonparametric")
ax.hist(estimates["projected"], bins, histtype="step", color="#14375a", lw=1.6, label="Projected")
ax.axvline(design.truth(), color="black", linestyle="--", lw=1, label="Truth")
ax.set(xlabel="Estimate of the average treatment effect", ylabel="Data sets")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# ## The limit on the gain
#
# Let φ be the influence value. A projection subtracts a function of the covariates X from it, so
# the ratio of variances cannot fall below `1 - Var(E[φ | X]) / Var(φ)`. At `gamma = 0`, `E[φ | X]`
# is the conditional effect less the average one. An effect that hardly varies leaves nothing to
# remove, whatever the graph.
#
# `efficiency()` estimates this limit as `best_ratio`, and needs no constraints to do so. Look at
# it before you spend effort on a graph. Here it is for five designs, on large samples with the true
# nuisance functions. The first two are the examples of Chang et al.

# %%
ratios = {}
for name in ["example1", "example2", "xor", "admg", "curved"]:
    each = ifsens.datasets.simulation_design(name)
    large = each.sample(50_000, random_state=0)
    fitted = ifsens.fit(
        each.formula, large, independence=each.independence, nuisances=each.nuisances(large)
    )
    ratios[name] = fitted.efficiency().loc[0, ["best_ratio", "variance_ratio"]]
print(pd.DataFrame(ratios).T.round(4))

# %% [markdown]
# The limit need not be reached. Variation that is a sum of separate terms in each covariate counts
# towards it, but no independence removes that.
#
# ## A false constraint
#
# In the `curved` design, `x1` and `x2` share a cause `s`, and are independent only given it.
# Suppose that we forget to condition.

# %%
curved = ifsens.datasets.simulation_design("curved")
right = ifsens.fit(curved.formula, curved.sample(2000), independence="x1 _||_ x2 | s")
wrong = right.reanalyze(independence="x1 _||_ x2")

fits = {"no constraint": right.nonparametric, "true constraint": right, "false constraint": wrong}
table = pd.DataFrame({label: each.to_frame().iloc[0] for label, each in fits.items()}).T
print(table[["estimate", "std_err", "ci_lower", "ci_upper"]].assign(truth=curved.truth()).round(3))
print(f"\nHausman test of the false constraint: p = {wrong.hausman()['p_value'].iloc[0]:.1g}")

# %% [markdown]
# The projection now removes an association that is real. The estimate moves away from the truth,
# and its standard error gives no hint of that. This mistake is gross, and both the test of the
# constraint and the Hausman test catch it. A weak dependence is more dangerous, because it can pass
# the tests and still bias the estimate: see
# [coverage after discovery](../docs/validation.md#coverage-after-discovery).
#
# ## Another estimator's influence values
#
# `project` needs only influence values and covariates. Here they come from an AIPW estimator
# written by hand, with two logistic regressions of the right form.

# %%
p = smf.logit("t ~ x1 + x3", data).fit(disp=False).predict()
outcome = smf.logit("y ~ t * (x1 * x2 + x4)", data).fit(disp=False)
m0, m1 = (outcome.predict(data.assign(t=arm)) for arm in (0, 1))
scores = m1 - m0 + data.t * (data.y - m1) / p - (1 - data.t) * (data.y - m0) / (1 - p)

projected = ifsens.project(scores, data[["x1", "x2", "x3", "x4"]], graph)
both = pd.DataFrame({"AIPW": scores, "projected": projected.values})
print(both.agg(["mean", "sem"]).T.set_axis(["estimate", "std_err"], axis=1).round(3))

# %% [markdown]
# The values are not centred again, so their mean is the new estimate. If yours are centred, add
# the mean of the projected values to your estimate.
#
# ## What may be concluded
#
# - Projection pays when the effect varies strongly with a combination of covariates that are known
#   to be independent. In `xor` the estimates themselves vary much less, not only their reported
#   variance.
# - It cannot pay when `best_ratio` is near 1, as in the paper's two examples and in the
#   [heart failure](heart_failure.md) and [LaLonde](lalonde.md) studies.
# - A false constraint trades variance for bias. Prefer constraints that follow from how the data
#   arose, such as factors randomised separately, and report `res.nonparametric` too.
