# A censored cohort, with survival's Kaplan-Meier estimates and riskRegression's doubly robust risks.
library(survival)
library(riskRegression)

set.seed(1)
n <- 400
x1 <- round(runif(n, -1.5, 1.5), 3)
x2 <- rbinom(n, 1, 0.4)
t <- rbinom(n, 1, plogis(0.5 * x1 - 0.4 * x2))
death <- (rexp(n) / exp(0.6 * x1 + 0.4 * x2 - 0.6))^ifelse(t == 1, 1.2, 0.7)
loss <- rexp(n) / exp(0.5 * x1 + 0.4 * t - 1)
d <- data.frame(x1, x2, t, time = round(pmin(death, loss), 7), died = as.integer(death <= loss))
d$tied <- floor(d$time * 10) / 10 # some at 0, and events and censorings at the horizons
horizons <- c(0.3, 0.8, 1.5)

kaplan_meier <- function(time) {
  fit <- survfit(Surv(time, d$died) ~ d$t)
  at <- summary(fit, times = horizons)
  means <- sapply(horizons, function(h) summary(fit, rmean = h)$table[, c("rmean", "se(rmean)")])
  list(
    risk = matrix(1 - at$surv, 2, byrow = TRUE), std_err = matrix(at$std.err, 2, byrow = TRUE),
    rmst = means[1:2, ], rmst_std_err = means[3:4, ]
  )
}

d$arm <- factor(d$t)
treatment <- glm(arm ~ x1 + x2, binomial, d)
event <- coxph(Surv(time, died) ~ strata(arm) + x1 + x2, d, x = TRUE, y = TRUE)
censoring <- coxph(Surv(time, died == 0) ~ strata(arm) + x1 + x2, d, x = TRUE, y = TRUE)
risks <- ate(
  event, treatment, censoring, d, times = horizons, estimator = c("GFORMULA", "AIPTW"),
  known.nuisance = TRUE, product.limit = FALSE, verbose = FALSE
)
of <- function(name, column) {
  rows <- as.data.frame(risks$meanRisk)
  rows <- rows[rows$estimator == name, ]
  matrix(rows[order(rows$time, rows$treatment), column], 2)
}

# Each row's own arm's cumulative baseline hazard at its own time, and its relative hazard.
at_zero <- transform(d, x1 = 0, x2 = 0)
models <- list(event = event, censoring = censoring)
for (name in names(models)) {
  baseline <- predictCox(models[[name]], newdata = at_zero, times = d$time, diag = TRUE)
  d[[paste0(name, "_baseline")]] <- signif(c(baseline$cumhazard), 10)
  d[[paste0(name, "_rate")]] <- signif(exp(c(cbind(x1, x2) %*% coef(models[[name]]))), 10)
}
d$propensity <- signif(fitted(treatment), 10)

write.csv(d[names(d) != "arm"], "survival.csv", row.names = FALSE)
answers <- list(
  horizons = horizons, time = kaplan_meier(d$time), tied = kaplan_meier(d$tied),
  plug_in = of("GFORMULA", "estimate"), risk = of("AIPTW", "estimate"), std_err = of("AIPTW", "se")
)
jsonlite::write_json(answers, "survival.json", digits = 12, pretty = TRUE)
