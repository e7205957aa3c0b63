# %% [markdown]
# # Quitting smoking
#
# **Does the weight gained after quitting survive both dropout and confounding?**
#
# NHEFS, a study of the US National Center for Health Statistics and the National Institute on
# Aging, weighed smokers in 1971 and again in 1982. We use the extract of Hernán and Robins (*Causal
# Inference*), from the package causaldata: `pip install "ifsens[vignettes]"`.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from causaldata import nhefs

import ifsens

pd.set_option("display.width", 100, "display.max_columns", None)

data = nhefs.load_pandas().data
print(data["wt82_71"].isna().groupby(data["qsmk"]).agg(missing="sum", rows="size"))

# %% [markdown]
# The gain in kilograms is missing more often among those who quit. `missing="keep"` learns who was
# weighed again, and estimates the effect for everyone. It also keeps the rows that lack an income.

# %%
formula = (
    "wt82_71 ~ qsmk | sex + race + age + education + smokeintensity + smokeyrs + exercise"
    " + active + wt71 + income"
)
res = ifsens.fit(formula, data, missing="keep")
print(res.summary())
print(res.diagnostics().response.round(2))

# %% [markdown]
# ## Both doubts at once
#
# Gamma says how the weight gains that we could never see differ from those of like people in the
# other arm. Delta says how the missing gains differ from the recorded ones. Both are per kilogram.
# The signs below work against the finding: quitters would have gained more anyway, and the quitters
# who dropped out gained less, and the smokers who dropped out more, than those who stayed.

# %%
rows = []
for gamma in (0, 0.02, 0.04):
    for delta in (0, 0.05):
        model = ifsens.ExponentialTilt(gamma0=gamma, gamma1=-gamma, delta0=delta, delta1=-delta)
        both = res.reanalyze(sensitivity=model)
        rows.append(both.to_frame())
print(pd.concat(rows).drop(columns=["gamma1", "delta1"]).round(3).to_string(index=False))

# %% figure="contour" alt="Contours of the effect over confounding and the tilt of missing outcomes"
both.plot_contour()
plt.show()

# %% [markdown]
# ## What may be concluded
#
# - Quitters gained about 3.7 kg more than like smokers who went on smoking.
# - Dropout alone does not undo that. Only 4% of the outcomes are missing, and no delta that the
#   data can support brings the interval to zero.
# - Confounding could: the interval reaches zero if quitters would have gained about 2.6 kg more
#   than like smokers even without quitting. Adverse dropout lowers that threshold a little.
# - The warning names one person whose gain lies far from its prediction. It was not tilted in
#   full, so at gamma = 0.04 the effect of confounding may be slightly understated.
