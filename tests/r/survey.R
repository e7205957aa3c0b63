# Writes survey.csv and survey.json. Run from this folder.
#
# The scores are AIPW's, from known nuisances, so that both languages average the same numbers.

suppressMessages({
  library(survey)
  library(mitools)
})
options(survey.lonely.psu = "adjust")
set.seed(1)

clusters <- c(2, 2, 3, 4, 2, 5) # in each stratum
cluster <- sample(sum(clusters), 240, replace = TRUE)
d <- data.frame(stratum = rep(seq_along(clusters), clusters)[cluster], psu = sequence(clusters)[cluster])
d$x <- round(rnorm(240) + 0.3 * d$stratum - 1, 3)
d$w <- round(runif(240, 1, 4) * d$stratum, 2)
d$propensity <- round(plogis(d$x), 4)
d$outcome0 <- d$x
d$outcome1 <- 1 + 2 * d$x
d$t <- rbinom(240, 1, d$propensity)
d$y <- round(ifelse(d$t, d$outcome1, d$outcome0) + rnorm(18)[cluster] + rnorm(240), 3)
d$lonely <- ifelse(d$stratum == 6 & d$psu == 5, 7, d$stratum)
# This empties a stratum, leaves one cluster of another, and thins the rest.
d$inside <- d$stratum != 1 & !(d$stratum == 2 & d$psu == 1) & !(d$stratum == 4 & d$psu == 3) & d$x < 1.5
for (m in 1:4) d[[paste0("y", m)]] <- round(d$y + (seq_len(240) %% 3 == 0) * rnorm(240, sd = 2), 3)
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE)

aipw <- function(outcome) {
  with(d, outcome1 - outcome0 + t * (outcome - outcome1) / propensity -
    (1 - t) * (outcome - outcome0) / (1 - propensity))
}
d$score <- aipw(d$y)
d$on_treated <- with(d, (t - (1 - t) * propensity / (1 - propensity)) * (y - outcome0))
for (m in 1:4) d[[paste0("score", m)]] <- aipw(d[[paste0("y", m)]])

answer <- function(design, fit = svymean(~score, design)) {
  limits <- confint(fit, df = degf(design))
  list(estimate = coef(fit)[[1]], std_err = SE(fit)[[1]], df = degf(design), ci_lower = limits[1])
}
full <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
lonely <- svydesign(~psu, strata = ~lonely, weights = ~w, nest = TRUE, data = d)
rows <- svydesign(~1, strata = ~stratum, weights = ~w, data = d)
designs <- list(
  full = answer(full),
  clusters = answer(svydesign(~ interaction(stratum, psu), weights = ~w, data = d)),
  strata = answer(rows),
  subset = answer(subset(full, inside)),
  strata_subset = answer(subset(rows, inside)),
  trim = answer(subset(full, propensity >= 0.2 & propensity <= 0.8)),
  att = answer(full, svyratio(~on_treated, ~t, full)),
  lonely = answer(lonely),
  lonely_subset = answer(subset(lonely, inside))
)

fits <- lapply(paste0("~score", 1:4), function(f) svymean(as.formula(f), full))
pooled <- function(...) {
  fit <- MIcombine(fits, ...)
  list(estimate = coef(fit)[[1]], variance = vcov(fit)[[1]], df = fit$df[[1]], information = fit$missinfo[[1]])
}
answers <- list(designs = designs, pooled = pooled(), pooled_small = pooled(df.complete = degf(full)))
jsonlite::write_json(answers, "survey.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
