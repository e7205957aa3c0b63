# %% [markdown]
# # Bounds on the effect
#
# **If I can say how strong a hidden confounder might be, but not which way it acts, what range of
# effects remains?**
#
# The omitted variable model of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis ("Long Story
# Short"; dml.sensemakr in R) measures that strength by two shares:
#
# - `cf_y`, the share of the outcome's residual variance that the confounder explains;
# - `cf_d`, its like for the treatment: the share of the variance of the inverse propensity weights
#   (the Riesz representer) that is due to the confounder.
#
# We start with simulated data, where the answer can be checked. The causal effect is 0.8, the
# outcome is continuous, and a confounder `u` is missing from the data.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)

design = ifsens.datasets.simulation_design("bounds")
data = design.sample(2000, random_state=0)
shares = [0, 0.05, 0.1, 0.2]
res = ifsens.fit(design.formula, data, sensitivity=ifsens.OmittedVariable(shares, shares))
print(res.summary())

# %% [markdown]
# The first row ignores `u`, and its limits miss 0.8. The bounds allow for confounding, and the
# bracketed limits add sampling error. The robustness value is the common share at which a bound
# reaches zero, or any other value that matters to you:

# %%
print(res.robustness_value(null=0.8).round(3))

# %% [markdown]
# ## Benchmarks
#
# Is a share of 10% large? `benchmark` refits without a covariate to see what it explained, and
# gives the bounds under a confounder `k` times as strong.

# %% figure="contour" alt="Contours of the lower bound over the two shares, with benchmarks"
benchmarks = res.benchmark(["x1", "x3"], k=[1, 3])
print(benchmarks[["cf_y", "cf_d", "lower", "upper", "ci_lower", "ci_upper"]].round(3))
res.plot_contour(benchmarks=benchmarks)
plt.show()

# %% [markdown]
# ## Were the bounds right?
#
# In a simulation we can work out the true shares. Given `u`, the outcome has a residual variance of
# 1, and the propensity follows the equation below.

# %%
theta, sigma2, nu2 = design.short_parameters()
x = design.sample(200_000, random_state=1)
u = np.random.default_rng(2).standard_normal(len(x))
p = expit(-0.2 + 0.5 * x.x1 + 0.6 * x.x2 - 0.3 * x.x3 + 0.2 * x.x4 + 0.7 * u)
cf_y, cf_d = 1 - 1 / sigma2, 1 - nu2 / np.mean(1 / (p * (1 - p)))

bias = np.sqrt(sigma2 * nu2 * cf_y * cf_d / (1 - cf_d))
print(f"Bounds in the population: {theta - bias:.3f} to {theta + bias:.3f}\n")
print(res.reanalyze(sensitivity=ifsens.OmittedVariable(cf_y, cf_d)).to_frame().round(3))

# %% [markdown]
# At the true shares the population's bounds hold 0.8, and so do this sample's confidence limits.
# But `u` has a much larger `cf_d` than `x1` or `x3`, and "no stronger than `x1`" would have been
# false comfort. A benchmark is a unit of measure: whether the confounder is smaller is a matter
# for judgement.
#
# ## Bounds from an odds ratio
#
# The marginal sensitivity model of Tan (2006) asks for one number: the most by which hidden causes
# can multiply or divide anyone's odds of treatment. It puts no limit on their link to the outcome.

# %% figure="marginal" alt="Bounds on the effect against the largest hidden odds ratio"
marginal = res.reanalyze(sensitivity=ifsens.MarginalSensitivity([1, 1.25, 1.5, 2, 3]))
print(marginal.to_frame().round(3))
marginal.plot()
plt.show()

# %% [markdown]
# ## A continuous treatment
#
# The [heart failure vignette](heart_failure.md) splits the ejection fraction at 30%. The omitted
# variable model can take it as measured, here in units of ten points. The data are those of Ahmad
# et al. (2017), as published by Chicco and Jurman (2020).
#
# `estimand="plm"` is the slope in a partially linear model.

# %%
heart = ifsens.datasets.fetch_heart_failure()
formula = ifsens.datasets.HEART_FAILURE_FORMULA.replace("low_ef", "I(ejection_fraction / 10)")
slope = ifsens.fit(
    formula, heart, estimand="plm", sensitivity=ifsens.OmittedVariable(shares, shares)
)
print(slope.summary())

# %% [markdown]
# `estimand="acd"`, the average causal derivative, does not assume that the slope is constant. It is
# harder to estimate, and where the response is curved it is a different quantity.

# %%
print(slope.reanalyze(estimand="acd").to_frame().round(3))

# %% [markdown]
# Benchmarks work as before. The measured covariates say next to nothing about the ejection
# fraction, so they are poor yardsticks for `cf_d`. The table's `note` says when a gain is
# too small to measure.

# %%
yardsticks = slope.benchmark(["age", "serum_creatinine"])
print(yardsticks[["gain_y", "gain_d", "lower", "upper"]].round(3))

# %% [markdown]
# ## What may be concluded
#
# - In the simulation, the sign of the effect survives a confounder three times as strong as either
#   benchmark. Its size does not: a share of about a tenth accounts for the whole gap between the
#   adjusted estimate and the causal effect.
# - Among the heart failure patients, ten more points of ejection fraction go with a risk of death
#   that is lower by roughly a tenth. A confounder that explained 5% of what is left of both would
#   not reverse that. The data cannot say whether a stronger one exists.
# - Report the bounds with the shares that they assume, and the robustness value, so that readers
#   can apply their own judgement.
