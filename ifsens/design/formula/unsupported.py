"""Terms of R's modelling packages that a formula cannot hold, each with what to write instead."""

RANDOM_EFFECTS = (
    "There are no random effects. Pass cluster= for standard errors that allow for the groups, "
    "and add factor(group) to adjust for them. For a logical 'or', write I(a | b)."
)

# Each text completes a sentence that starts "name(...) ".
_REASONS = {
    "s lo pspline pb ps sm fp mfp": (
        "is a smooth term of mgcv or a package like it. Write the covariate alone, since the "
        "default learners fit smooth curves themselves, or specify a spline with ns(x, df = 4)."
    ),
    "te ti t2": (
        "asks mgcv for a smooth surface. Write a + b, since the default learners find interactions "
        "themselves, or specify a tensor product with ns(a, df = 3) * ns(b, df = 3)."
    ),
    "rcs": (
        "is the restricted cubic spline of rms. With k knots it is a natural spline: write "
        "ns(x, df = k - 1), or give knots and Boundary.knots to place them as rms does."
    ),
    "lsp": "is the linear spline of rms. Write bs(x, knots = c(...), degree = 1).",
    "pol polym": "is a polynomial. Write poly(x, 2), or poly(a, b, degree = 2).",
    "catg scored as.ordered": "makes a factor. Write factor(x) or ordered(x).",
    "cut2 ntile": "makes groups. Write cut(x, quantile(x, 0:4 / 4), include.lowest = TRUE).",
    "offset": (
        "fixes a coefficient at 1, and the learners have no coefficients to fix. Write its "
        "argument as a covariate, or for a rate make the outcome I(events / time)."
    ),
    "strata strat": (
        "gives each group its own baseline hazard in a Cox model. To adjust for the groups, write "
        "factor(group)."
    ),
    "cluster": "is not a covariate. Pass cluster='name' beside the formula.",
    "weights": "is not a covariate. Pass weights='name' beside the formula.",
    "frailty Error re": f"is a random effect. {RANDOM_EFFECTS}",
    "i fe": "makes fixed effects. Write factor(group), or factor(group):x for slopes.",
    "tt": "makes a covariate vary with time. Covariates must be fixed before the treatment.",
    "Surv": "is a censored time, which can only be the whole outcome: Surv(time, event) ~ t | x.",
    "cbind": (
        "binds columns together. Join covariates with '+', and analyse one outcome at a time. "
        "For counts of successes and failures, give each subject a row."
    ),
    "if_else case_when recode": "is dplyr's. Write ifelse(test, yes, no), nested if need be.",
}
ADVICE = {name: f"{name}(...) {text}" for names, text in _REASONS.items() for name in names.split()}
