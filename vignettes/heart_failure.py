# %% [markdown]
# # Heart failure
#
# **Does a low ejection fraction raise the risk of death, and could hidden confounding explain it?**
#
# The data are 299 patients with heart failure, collected by Ahmad et al. (2017) and published in
# this form by Chicco and Jurman (2020; UCI Machine Learning Repository, doi:10.24432/C5Z89R). The
# exposure is an ejection fraction of at most 30%, and the outcome is death during follow-up.
#
# We first repeat the analysis of Chang et al., and then run ifsens's default one. The data do not
# ship with ifsens: see [where they are looked for](../docs/simulation.md#the-two-studies).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import reproduce  # beside this script: the published figures, and tables that compare with them

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)
options = reproduce.options(seeds=1)

data = ifsens.datasets.fetch_heart_failure()
formula, gamma = ifsens.datasets.HEART_FAILURE_FORMULA, [-4, -2, 0, 2, 4]
print(formula)
print(data.groupby("low_ef")["DEATH_EVENT"].agg(patients="size", died="mean").round(2))

# %% [markdown]
# ## Learn the independences
#
# `discover` runs the tiered PC algorithm, like R's `tpc` with `mixCItest`. Age and sex form the
# first tier: no other covariate can cause them.

# %% figure="graph" alt="The graph learned among the ten covariates, in two tiers"
first = ["age", "sex"]
later = ["anaemia", "log_cpk", "diabetes", "high_blood_pressure", "platelets"]
later += ["serum_creatinine", "serum_sodium", "smoking"]
covariates = [name.strip() for name in formula.split("|")[1].split("+")]
found = ifsens.discover(data[covariates], tiers=[first, later])

listed = ifsens.datasets.heart_failure_independences()
others = [item for item in found.independences() if str(item) not in listed]
print(f"Found {len(found.independences()) - len(others)} of the paper's {len(listed)}, and also:")
print(*others, sep="\n")
found.plot()
plt.show()

# %% [markdown]
# R's `tpc` finds the same further ones. We keep to the paper's list while we reproduce it.
#
# ## The paper's figure and Hausman table
#
# `preset="paper"` follows the published recipe. In the tables `np` is the nonparametric estimate,
# `proj` the projected one, and `_var` their reported variances. `H` and `p` are the Hausman test of
# their difference, from `res.hausman()`.


# %% figure="paper" alt="Estimates and intervals against gamma, as published and from the preset"
def as_published(seed):
    return ifsens.fit(formula, data, gamma, independence=listed, preset="paper", random_state=seed)


paper = reproduce.published("heart_failure")
runs = reproduce.over_seeds("heart_failure", as_published, options.seeds, options.cache)
tables = {"Published": paper, "Preset, seed 0": runs.loc[0]}
print(pd.concat(tables).round(3))
reproduce.plot_intervals(tables, "Effect on the risk of death")
plt.show()

# %% [markdown]
# ### The spread over seeds
#
# The split into folds and the forests are random, so no run can match the published digits. The
# fair question is whether the published run looks like one of ours. The text describes the full
# run of this vignette. Its seeds are few, and one more run would fall outside the range of k seeds
# with probability 2 / (k + 1), so a published value just outside means little.

# %% figure="seeds" alt="Each seed's estimates against gamma, with the published ones"
print(f"Over {options.seeds} seed(s):\n{reproduce.spread(runs, paper).round(3)}")
reproduce.plot_spread(runs, paper, "Effect on the risk of death")
plt.show()

# %% [markdown]
# Most published estimates lie within our range or near it. The clear exception is the projected
# estimate at `gamma = 0`, which is well above all of ours. Our projected variances are mostly lower
# than the published ones. We have not traced either difference.
#
# The preset's folds are balanced on treatment and outcome, which steadies their median, and the
# paper mentions no such balancing. The nonparametric estimate is quick, so we can run many seeds
# with plain random folds:


# %%
def with_plain_folds(seed):
    folds = np.random.default_rng(seed).permutation(len(data)) % 5
    return ifsens.fit(formula, data, gamma, preset="paper", folds=folds, random_state=seed)


seeds = 10 * options.seeds
plain = reproduce.over_seeds("heart_failure-plain", with_plain_folds, seeds, options.cache)
print(f"Over {seeds} seeds:\n{reproduce.spread(plain[['np']], paper).round(3)}")

# %% [markdown]
# Every published nonparametric estimate lies within that range. Its width is a caution in itself:
# under this recipe the seed alone can move an estimate by a tenth.
#
# ## The calibrated analysis
#
# The recipe reports the variance of one fold's estimate, and judges the projection on the rows that
# it was fitted to ([the simulations](paper_simulations.md) show both). The default does neither.
# Pass `found` itself, which holds only constraints that were tested, and not `found.graph`.

# %%
res = ifsens.fit(formula, data, gamma, independence=found)
print(res.summary())

# %% [markdown]
# Both intervals are narrower than the published nonparametric ones, and the projection adds next to
# nothing. `best_ratio` says that it could not: it estimates the least ratio of variances that any
# independences could reach. The ratios in the paper lie far below it.

# %%
ratios = res.efficiency()[["variance_ratio", "best_ratio"]]
print(ratios.assign(published=(paper.proj_var / paper.np_var).to_numpy()).round(2))

# %% [markdown]
# ## The tipping point
#
# A common `gamma` shifts both unseen risks the same way. The worry here is different: that patients
# with a low ejection fraction are frailer in ways not recorded, and would have died more often in
# any case. That is the opposed direction, `gamma0 = -gamma1 > 0`.

# %% figure="tipping" alt="Contours of the effect over the two tilts, with benchmarks"
print(res.tipping_point().round(2), end="\n\n")
benchmarks = res.benchmark(["age", "serum_creatinine"])
print(benchmarks[["gamma0", "gamma1", "estimate", "ci_lower", "ci_upper"]].round(2))
res.plot_contour(benchmarks=benchmarks)
plt.show()

# %% [markdown]
# A benchmark is the pair of tilts that leaving out a measured covariate would amount to. Both lie
# well inside the region where the interval excludes zero.
#
# ## With the follow-up time
#
# Patients were followed for 4 to 285 days, and so far one who left early has counted as a survivor.
# `Surv` treats them as censored, and gives the [risk of death by a given day](../docs/survival.md).

# %% figure="risks" alt="Adjusted risks of death over follow-up, by ejection fraction"
timed = ifsens.fit(
    formula.replace("DEATH_EVENT", "Surv(time, DEATH_EVENT)"), data, horizon=[90, 180]
)
print(timed.to_frame().round(3), end="\n\n")
print(timed.reanalyze(estimand="rmst").to_frame().round(3), end="\n\n")
print(timed.tipping_point().xs("opposed", level="direction").round(2))
timed.plot_risks()
plt.show()

# %% [markdown]
# The first table is the added risk of death. The second is the difference in days lived by each
# horizon, where a negative number means a shorter life.
#
# ## What may be concluded
#
# - Without hidden confounding, a low ejection fraction raises the risk of death by roughly 25
#   percentage points, in agreement with the paper's nonparametric estimate.
# - To explain that away, hidden frailty alone would have to multiply the odds of death by three or
#   more. At about two, the interval reaches zero. Neither age nor serum creatinine confounds nearly
#   so much, though that proves nothing of what was not measured.
# - The independences do not sharpen the estimate. The finding does not rest on them, which is as
#   well, since they were learned from the same 299 patients.
# - The paper's outcome ignores how long each patient was followed. The risks by a given day allow
#   for it, if censoring depends only on the exposure and the covariates.
