# Draws simulated.csv: a small confounded study with curved effects. Run from this folder.

set.seed(1)
n <- 300
data <- data.frame(
  x1 = round(runif(n, -2, 2), 3),
  x2 = round(rnorm(n), 3),
  x3 = rbinom(n, 1, 0.4),
  x4 = round(rexp(n), 3)
)
data$t <- with(data, rbinom(n, 1, plogis(-0.8 + 0.7 * x1 + 0.6 * x2 + 0.3 * x1^2 + 0.4 * x3)))
data$y <- with(data, round(t * (1 + 0.5 * x1) + x1 - x2 + 0.3 * x2^2 + x3 + rnorm(n), 3))
data$fold <- sample(rep(1:10, length.out = n))
write.csv(data, "simulated.csv", row.names = FALSE, quote = FALSE)
