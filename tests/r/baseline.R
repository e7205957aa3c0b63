# Writes baseline.json, from survey.csv. Run from this folder.

suppressMessages(library(survey))
d <- read.csv("survey.csv")
d$band <- cut(d$x, c(-Inf, -0.5, 0.5, Inf), c("low", "middle", "high"))
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)

of_arm <- function(arm) {
  rows <- subset(design, t == arm)
  y <- svymean(~y, rows)
  list(
    mean = coef(svymean(~x, rows))[[1]],
    sd = sqrt(coef(svyvar(~x, rows))[[1]]),
    count = as.vector(table(d$band[d$t == arm])),
    percent = 100 * as.vector(coef(svymean(~band, rows))),
    outcome = c(coef(y), SE(y)),
    median = coef(svyquantile(~y, rows, 0.5, qrule = "math", ci = FALSE))[[1]]
  )
}
answers <- list(
  control = of_arm(0),
  treated = of_arm(1),
  difference = unname(coef(summary(svyglm(y ~ t, design)))["t", 1:2]),
  versions = paste(R.version.string, "with survey", packageVersion("survey"))
)
jsonlite::write_json(answers, "baseline.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
