# Writes dml_simulated.csv and dml_simulated.json. Run from this folder.
#
# dml.sensemakr is not used. This computes the omitted variable bounds from their formulas, and
# first checks that doing so gives that package's own saved results on the LaLonde data.

library(jsonlite)

# Per-row scores, whose means are theta, sigma2 and nu2. `fit` holds dhat, yhat0 and yhat1.
scores <- function(y, t, fit, clip = 0.01, group = "ate") {
  p <- pmin(pmax(fit$dhat, clip), 1 - clip)
  member <- switch(group, ate = 1, att = t / mean(t), atc = (1 - t) / mean(1 - t))
  chance <- switch(group, ate = 1, att = p / mean(t), atc = (1 - p) / mean(1 - t))
  representer <- chance * (t / p - (1 - t) / (1 - p))
  residual <- y - ifelse(t == 1, fit$yhat1, fit$yhat0)
  cbind(
    theta.s = member * (fit$yhat1 - fit$yhat0) + representer * residual,
    sigma2.s = residual^2,
    nu2.s = 2 * member * chance / (p * (1 - p)) - representer^2
  )
}

# The means and their standard errors.
short <- function(scores) {
  errors <- sqrt(colMeans(scale(scores, scale = FALSE)^2) / nrow(scores))
  as.list(c(colMeans(scores), setNames(errors, paste0("se.", names(errors)))))
}

# theta, sigma2 and nu2 of the partially linear model. `fit` holds dhat and yhat.
partially_linear <- function(y, t, fit) {
  model <- lm(I(y - fit$yhat) ~ 0 + I(t - fit$dhat))
  c(unname(coef(model)), mean(residuals(model)^2), 1 / mean((t - fit$dhat)^2))
}

bounds <- function(parameters, cf_y, cf_d) {
  bias <- sqrt(cf_y * cf_d / (1 - cf_d) * parameters[[2]] * parameters[[3]])
  parameters[[1]] + c(-bias, bias)
}

agree <- function(ours, theirs) stopifnot(max(abs(ours / theirs - 1)) < 1e-10)

# The check against dml.sensemakr. It saved no group effects or benchmarks on these data.
lalonde <- read.csv("../../ifsens/datasets/lalonde.csv")
expected <- fromJSON("dml_lalonde.json")
npm <- read.csv("dml_lalonde_npm.csv")
plm <- read.csv("dml_lalonde_plm.csv")
estimators <- list(
  npm = function(rows) colMeans(scores(lalonde$re78[rows], lalonde$treat[rows], npm[rows, ])),
  plm = function(rows) partially_linear(lalonde$re78[rows], lalonde$treat[rows], plm[rows, ])
)
ours <- unlist(short(scores(lalonde$re78, lalonde$treat, npm)))
agree(ours, unlist(expected$npm$short)[names(ours)])
n <- nrow(lalonde)
for (kind in names(estimators)) {
  theirs <- unlist(expected[[kind]]$scenarios[1, c("theta.m", "theta.p")])
  agree(bounds(estimators[[kind]](1:n), 0.03, 0.03), theirs)
}

# Leave-one-out errors of the LaLonde bounds at cf_y = cf_d = 0.2, with the predictions fixed.
jackknife <- lapply(estimators, function(estimator) {
  left_out <- sapply(1:n, function(i) bounds(estimator(-i), 0.2, 0.2))
  list(
    bounds = bounds(estimator(1:n), 0.2, 0.2),
    se = (n - 1) / sqrt(n) * apply(left_out, 1, sd)
  )
})

# Clipping, group effects and benchmarks on the simulated study, with cross-fitted regressions.
data <- read.csv("simulated.csv")
covariates <- c("x1", "x2", "x3", "x4")

cross_fit <- function(covariates) {
  fit <- data.frame(dhat = numeric(nrow(data)), yhat0 = 0, yhat1 = 0)
  for (k in unique(data$fold)) {
    held <- data$fold == k
    train <- data[!held, ]
    propensity <- glm(reformulate(covariates, "t"), binomial, train)
    fit$dhat[held] <- predict(propensity, data[held, ], type = "response")
    for (arm in 0:1) {
      outcome <- lm(reformulate(covariates, "y"), train[train$t == arm, ])
      fit[held, paste0("yhat", arm)] <- predict(outcome, data[held, ])
    }
  }
  fit
}

table <- fit <- cross_fit(covariates)
full <- short(scores(data$y, data$t, fit))
benchmarks <- list()
for (name in covariates) {
  refit <- cross_fit(setdiff(covariates, name))
  table[paste0(names(refit), "_wo_", name)] <- refit
  reduced <- short(scores(data$y, data$t, refit))
  outcome_gain <- max(0, reduced$sigma2.s - full$sigma2.s)
  treatment_gain <- max(0, full$nu2.s - reduced$nu2.s)
  delta <- reduced$theta.s - full$theta.s
  benchmarks[[name]] <- list(
    gain.Y = outcome_gain / full$sigma2.s,
    gain.D = treatment_gain / reduced$nu2.s,
    delta = delta,
    rho = if (outcome_gain * treatment_gain > 0) delta / sqrt(outcome_gain * treatment_gain) else 0
  )
}

summary <- list(
  lalonde_jackknife = jackknife,
  ps_trim_0.1 = short(scores(data$y, data$t, fit, clip = 0.1)),
  clipped = sum(fit$dhat < 0.1 | fit$dhat > 0.9),
  att = short(scores(data$y, data$t, fit, clip = 0.02, group = "att"))[1:3],
  atu = short(scores(data$y, data$t, fit, clip = 0.02, group = "atc"))[1:3],
  benchmarks = benchmarks
)
write.csv(table, "dml_simulated.csv", row.names = FALSE, quote = FALSE)
write_json(summary, "dml_simulated.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
