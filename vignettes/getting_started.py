# %% [markdown]
# # Getting started
#
# **Did job training raise earnings, and how much hidden confounding would undo the finding?**
#
# The data are 445 men of the National Supported Work programme, from LaLonde (1986) as sampled by
# Dehejia and Wahba (1999). The outcome is whether a man earned more in 1978 than in 1975. Training
# was assigned at random, so there is little confounding to fear. We treat the study as if it were
# observational, to learn the tools.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)

data = ifsens.datasets.load_lalonde()
print(data.assign(gained=data.re78 > data.re75).groupby("treat")["gained"].agg(["size", "mean"]))

# %% [markdown]
# ## Fit
#
# The formula is R's, with covariates after the bar: `outcome ~ treatment | covariates`. `fit`
# learns the propensity and each arm's outcome with a super learner (GLM, GAM and forest), on five
# folds. It then estimates the average treatment effect at each `gamma`. Zero means no hidden
# confounding, and gives the familiar doubly robust (AIPW) estimate.

# %%
formula = "I(re78 > re75) ~ treat | age + educ + black + married + nodegr + re74 + u74 + re75 + u75"
res = ifsens.fit(formula, data, gamma=[-2, -1, 0, 1, 2])
print(res.summary())

# %% [markdown]
# | In R | Here |
# |---|---|
# | `coef(res)`, `vcov(res)`, `confint(res)` | `res.params`, `res.cov_params()`, `res.conf_int()` |
# | `broom::tidy(res)` | `res.to_frame()` |
# | `update(res, ...)` | `res.reanalyze(...)`, which reuses the fitted learners |
# | `set.seed(1)` | `random_state=1` in the call; the default is 0 |
#
# ## Check the fit
#
# The estimator weights each man by the inverse of his propensity, so the arms must overlap. They
# do, as one expects of an experiment: the effective sizes are close to the counts of rows.

# %% figure="overlap" alt="Histograms of the estimated propensity in the two arms"
diagnostics = res.diagnostics()
print(diagnostics.overlap.round(2))
diagnostics.plot_overlap()
plt.show()

# %% [markdown]
# ## What gamma means
#
# We never see how the controls would have fared with training, nor the trained men without it.
# `gamma` is the log odds ratio between such an unobserved outcome and the outcome of men with
# the same covariates in the arm where it is observed.
#
# It is easier to judge by what it implies. `implied0` is the share of trained men who would have
# gained without training, to set against the controls' `observed0`. `implied1` is the share of
# controls who would have gained with it. Values of 2 and -2 are extreme.

# %%
print(res.arm_means()[["observed0", "implied0", "observed1", "implied1"]].round(2))

# %% [markdown]
# One `gamma` moves both unobserved means the same way, so the two shifts partly cancel. An ordinary
# confounder, such as motivation, does something else: the trained would have done better than the
# controls anyway (`gamma0 > 0`), and the controls worse than the trained (`gamma1 < 0`). That is
# the *opposed* direction, and the estimate is far more sensitive to it.

# %% figure="directions" alt="The effect against gamma, in the common and opposed directions"
res.reanalyze(gamma=np.linspace(-2, 2, 41)).plot()
plt.show()

# %% [markdown]
# The tipping point is the least confounding that takes the estimate, or its 95% limit, to zero.

# %%
print(res.tipping_point().round(2))

# %% [markdown]
# With 445 rows the split into folds matters a little. For a figure that you will report, use
# `repeats`: it takes the median over several splits, and adds their spread to the standard error.

# %%
print(ifsens.fit(formula, data, repeats=5).to_frame().round(3))

# %% [markdown]
# ## Add what you know about the covariates
#
# If some covariates are independent, ifsens can use that to lower the variance. It tests each
# constraint, and shows the estimates with and without them.

# %%
projected = res.reanalyze(independence=["age _||_ black", "black _||_ married"])
print(projected.summary())

# %% [markdown]
# ## What may be concluded
#
# - Without hidden confounding, training raised the chance of a gain in earnings by roughly ten
#   percentage points. The lower 95% limit is close to zero, so the evidence is modest.
# - The finding would be fragile in an observational study. A confounder that gave the trained men
#   well under twice the odds of a gain would account for the whole estimate. It is the
#   randomisation that protects it here.
# - The two independences buy next to nothing on these data.
#   [When projection pays](when_projection_pays.md) explains why, and shows where they buy much.
