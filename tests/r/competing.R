# A cohort with two causes: survival's Aalen-Johansen estimates, and riskRegression's doubly robust risks.
library(survival)
library(riskRegression)
library(prodlim)

set.seed(2)
n <- 400
x1 <- round(runif(n, -1.5, 1.5), 3)
x2 <- rbinom(n, 1, 0.4)
t <- rbinom(n, 1, plogis(0.5 * x1 - 0.4 * x2))
first <- rexp(n) / exp(0.6 * x1 + 0.4 * x2 - 0.3 * t - 0.7)
second <- rexp(n) / exp(-0.5 * x1 + 0.6 * t - 1.2)
loss <- rexp(n) / exp(0.5 * x1 + 0.4 * t - 1.2)
time <- pmin(first, second, loss)
d <- data.frame(x1, x2, t, time = round(time, 7), status = (time == first) + 2 * (time == second))
d$tied <- floor(d$time * 10) / 10 # so that all three ways to leave share times
horizons <- c(0.3, 0.8, 1.5)

aalen_johansen <- function(time) {
  fit <- survfit(Surv(time, factor(d$status)) ~ d$t)
  at <- summary(fit, times = horizons)
  lost <- sapply(horizons, function(h) summary(fit, rmean = h)$table[3:4, "rmean"])
  list(
    risk = matrix(at$pstate[, 2], 2, byrow = TRUE), std_err = matrix(at$std.err[, 2], 2, byrow = TRUE),
    time_lost = unname(lost)
  )
}

d$arm <- factor(d$t)
treatment <- glm(arm ~ x1 + x2, binomial, d)
event <- CSC(Hist(time, status) ~ strata(arm) + x1 + x2, d)
censoring <- coxph(Surv(time, status == 0) ~ strata(arm) + x1 + x2, d, x = TRUE, y = TRUE)
risks <- ate(
  event, treatment, censoring, d, times = horizons, cause = 1, estimator = c("GFORMULA", "AIPTW"),
  known.nuisance = TRUE, verbose = FALSE
)
of <- function(name, column) {
  rows <- as.data.frame(risks$meanRisk)
  rows <- rows[rows$estimator == name, ]
  matrix(rows[order(rows$time, rows$treatment), column], 2)
}

# Each row's own arm's cumulative baseline hazard at its own time, and its relative hazard.
at_zero <- transform(d, x1 = 0, x2 = 0)
models <- list(hazard = event$models[[1]], competing = event$models[[2]], censoring = censoring)
for (name in names(models)) {
  baseline <- predictCox(models[[name]], newdata = at_zero, times = d$time, diag = TRUE)
  d[[paste0(name, "_baseline")]] <- signif(c(baseline$cumhazard), 8)
  d[[paste0(name, "_rate")]] <- signif(exp(c(cbind(x1, x2) %*% coef(models[[name]]))), 8)
}
d$propensity <- signif(fitted(treatment), 8)

write.csv(d[names(d) != "arm"], "competing.csv", row.names = FALSE)
answers <- list(
  horizons = horizons, time = aalen_johansen(d$time), tied = aalen_johansen(d$tied),
  plug_in = of("GFORMULA", "estimate"), risk = of("AIPTW", "estimate"), std_err = of("AIPTW", "se")
)
jsonlite::write_json(answers, "competing.json", digits = 12, pretty = TRUE)
