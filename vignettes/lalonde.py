# %% [markdown]
# # LaLonde
#
# **Do the published independences hold in the job training data, and do they change the answer?**
#
# The data are 445 men of the National Supported Work programme, from LaLonde (1986) as sampled by
# Dehejia and Wahba (1999). The outcome is whether a man earned more in 1978 than in 1975.
# [Getting started](getting_started.md) introduces them. Chang et al. analysed them with 30
# constraints, which they learned from the covariates.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import reproduce  # beside this script: the published figures, and tables that compare with them

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)
options = reproduce.options(seeds=1)

data = ifsens.datasets.load_lalonde()
formula, gamma = ifsens.datasets.LALONDE_FORMULA, [-4, -2, 0, 2, 4]
listed = ifsens.datasets.lalonde_independences()

# %% [markdown]
# ## The paper's figure and Hausman table
#
# `preset="paper"` follows the published recipe. The values of `gamma` are those of the paper's
# table; its text gives -2 to 2. `np` is the nonparametric estimate, `proj` the projected one, and
# `_var` their reported variances. `H` and `p` are the Hausman test of their difference, from
# `res.hausman()`.


# %% figure="paper" alt="Estimates and intervals against gamma, as published and from the preset"
def as_published(seed):
    return ifsens.fit(formula, data, gamma, independence=listed, preset="paper", random_state=seed)


paper = reproduce.published("lalonde")
runs = reproduce.over_seeds("lalonde", as_published, options.seeds, options.cache)
tables = {"Published": paper, "Preset, seed 0": runs.loc[0]}
print(pd.concat(tables).round(3))
reproduce.plot_intervals(tables, "Effect on the chance of a gain")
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
reproduce.plot_spread(runs, paper, "Effect on the chance of a gain")
plt.show()

# %% [markdown]
# The variances agree well. At positive `gamma` the published estimates lie below ours, and the
# projected one at `gamma = 0` lies above.
#
# The preset's folds are balanced on treatment and outcome, which steadies their median, and the
# paper mentions no such balancing. The nonparametric estimate is quick, so we can run many seeds
# with plain random folds:


# %%
def with_plain_folds(seed):
    folds = np.random.default_rng(seed).permutation(len(data)) % 5
    return ifsens.fit(formula, data, gamma, preset="paper", folds=folds, random_state=seed)


seeds = 10 * options.seeds
plain = reproduce.over_seeds("lalonde-plain", with_plain_folds, seeds, options.cache)
print(f"Over {seeds} seeds:\n{reproduce.spread(plain[['np']], paper).round(3)}")

# %% [markdown]
# That range holds the published estimates at `gamma` up to 0. Those at 2 and 4 stay a little below
# it, and we cannot say why. Each is within one published standard error of our median.
#
# ## Learn the independences again
#
# `discover` runs the tiered PC algorithm, here with the paper's tiers.

# %% figure="graph" alt="The graph learned among the nine covariates, in three tiers"
tiers = [["age", "black"], ["educ", "married", "nodegr", "re74", "u74"], ["re75", "u75"]]
covariates = [name.strip() for name in formula.split("|")[1].split("+")]
found = ifsens.discover(data[covariates], tiers=tiers)

learned = [str(item) for item in found.independences()]
missed = [item for item in listed if item not in learned]
print(f"Found {len(listed) - len(missed)} of the paper's {len(listed)}, but not:")
print(*missed, sep="\n")
found.plot()
plt.show()

# %% [markdown]
# R's `tpc` returns all 30, so this is a real difference. `u74` and `u75` mark earnings of zero.
# Among the men so marked, earnings are constant and the test's statistic is undefined. R's
# `mixCItest` then returns p = 1 without a warning, which reads as independence. ifsens tests among
# the men who did earn. There, for example, one year's earnings plainly predict the next's:

# %%
earners = data[data.u74 == 0]
print(f"{len(earners)} men earned in 1974; correlation {earners.re74.corr(earners.re75):.2f}")

# %% [markdown]
# ## What the data say of the published constraints
#
# `fit` tests every constraint that it is given, with a test that also sees curved dependence, and
# adjusts for their number.

# %%
res = ifsens.fit(formula, data, gamma, independence=listed)
checks = res.check_independence()
print(checks["status"].value_counts().to_string(), end="\n\n")
print(checks.nsmallest(4, "p_value").round(4))

# %% [markdown]
# A *vacuous* constraint is true by construction and carries no information: given `re74`, `u74` is
# a constant, and independent of anything.
#
# `age _||_ educ` passed the search, whose test looks for a straight line. The dependence is curved:
# schooling rises with age, and falls again among the oldest men. Tested alone, with no adjustment
# for the other tests, it is contradicted.

# %%
ages = pd.cut(data.age, [16, 18, 21, 25, 30, 55])
print(data.groupby(ages, observed=True)["educ"].agg(["size", "mean"]).round(1), end="\n\n")
alone = res.reanalyze(independence="age _||_ educ")

# %% [markdown]
# ## The calibrated analysis
#
# The recipe reports the variance of one fold's estimate, and judges the projection on the rows that
# it was fitted to ([the simulations](paper_simulations.md) show both). The default does neither. We
# keep the published constraints that the data neither contradict nor put in doubt.

# %%
kept = list(checks.index[checks["status"] == "consistent"])
calibrated = res.reanalyze(independence=kept)
print(calibrated.summary())

# %% [markdown]
# `best_ratio` estimates the least ratio of projected to nonparametric variance that any
# independences could reach. The ratios in the paper lie far below it.

# %%
ratios = calibrated.efficiency()[["variance_ratio", "best_ratio"]]
print(ratios.assign(published=(paper.proj_var / paper.np_var).to_numpy()).round(2), end="\n\n")
print(calibrated.tipping_point().round(2))

# %% [markdown]
# ## Subgroups
#
# Is the effect the same for men without a high school degree? `by` divides the fit by a covariate,
# or by an expression such as `"cut(age, c(0, 25, 99))"`, and refits nothing. Whether the groups
# differ is for `homogeneity` to say, and not for their separate intervals.

# %% figure="subgroups" alt="The effect among men with a high school degree, and without"
by_degree = calibrated.nonparametric.reanalyze(gamma=0).by("nodegr")
print(by_degree.to_frame().round(3), end="\n\n")
print(by_degree.homogeneity().round(3))
by_degree.plot()
plt.show()

# %% [markdown]
# ## What may be concluded
#
# - Not all of the 30 constraints hold. Some are true only by construction, and a few are at odds
#   with the data. The cause of most of those is a silent case in an R test, which is easy to miss.
# - It hardly matters for the effect. With all of them, some or none, the calibrated estimate at
#   `gamma = 0` is roughly ten percentage points, with a lower limit close to zero.
# - The calibrated intervals are narrower than the published ones, projected or not. That comes from
#   using all five folds in the variance, and not from the independences.
# - Modest confounding in the opposed direction would remove the effect. The reason to believe it is
#   that training was randomised.
