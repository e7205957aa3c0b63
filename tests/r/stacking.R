# Writes sl_simulated.csv and sl_simulated.json. Run from this folder.
#
# The SuperLearner package is not used. This calls the packages that it calls, with its defaults,
# and first checks that doing so gives SuperLearner's own saved results on the LaLonde data.

suppressMessages({
  library(gam)
  library(jsonlite)
  library(nnls)
  library(randomForest)
})

libraries <- list(glm_gam_rf = c("glm", "gam", "rf"), glm_mean = c("glm", "mean"))

# Each learner predicts the rows `new`, for a 0/1 target.
learners <- list(
  mean = function(X, y, new) rep(mean(y), nrow(new)),
  glm = function(X, y, new) predict(glm(y ~ ., binomial, cbind(X, y = y)), new, type = "response"),
  gam = function(X, y, new) {
    smooth <- sapply(X, function(column) length(unique(column)) > 4)
    terms <- ifelse(smooth, sprintf("s(%s, 2)", names(X)), names(X))
    control <- gam.control(maxit = 50, bf.maxit = 50)
    fit <- gam(reformulate(terms, "y"), binomial, cbind(X, y = y), control = control)
    predict(fit, new, type = "response")
  },
  rf = function(X, y, new) {
    predict(randomForest(X, factor(y), ntree = 1000), new, type = "vote")[, "1"]
  }
)

held_out <- function(learner, X, y, fold) {
  predictions <- numeric(length(y))
  for (k in unique(fold)) {
    predictions[fold == k] <- learner(X[fold != k, ], y[fold != k], X[fold == k, ])
  }
  predictions
}

logits <- function(p) qlogis(pmin(pmax(p, 0.001), 0.999))

stack_nnls <- function(Z, y) {
  raw <- coef(nnls(Z, y))
  list(cvRisk = unname(colMeans((Z - y)^2)), weights = raw / sum(raw))
}

stack_loglik <- function(Z, y) {
  L <- logits(Z)
  loss <- function(b) -sum(dbinom(y, 1, plogis(L %*% b), log = TRUE))
  gradient <- function(b) drop(crossprod(L, plogis(L %*% b) - y))
  raw <- optim(numeric(ncol(Z)), loss, gradient,
    method = "L-BFGS-B", lower = 0, control = list(factr = 100)
  )$par
  risk <- apply(Z, 2, function(p) -mean(dbinom(y, 1, p, log = TRUE)))
  list(cvRisk = unname(risk), weights = raw / sum(raw))
}

columns <- function(table, prefix, members) as.matrix(table[paste0(prefix, members)])
agree <- function(ours, theirs, tolerance) stopifnot(max(abs(ours - theirs)) < tolerance)

# The check against SuperLearner. Its forests used other random numbers, so they are left out.
saved <- read.csv("sl_lalonde_Y.csv")
expected <- fromJSON("sl_lalonde.json")$lalonde_Y
X <- read.csv("../../ifsens/datasets/lalonde.csv")[expected$covariates]
for (name in c("mean", "glm", "gam")) {
  agree(held_out(learners[[name]], X, saved$y, saved$fold), saved[[paste0("Z_", name)]], 1e-9)
}
for (name in names(libraries)) {
  Z <- columns(saved, "Z_", libraries[[name]])
  agree(unlist(stack_nnls(Z, saved$y)), unlist(expected[[name]]$nnls), 1e-9)
  agree(unlist(stack_loglik(Z, saved$y)), unlist(expected[[name]]$nnloglik), 2e-5)
}

# The propensity of the simulated study.
data <- read.csv("simulated.csv")
X <- data[c("x1", "x2", "x3", "x4")]
y <- data$t
table <- data.frame(fold = data$fold, y = y)
set.seed(1)
for (name in names(learners)) {
  table[[paste0("Z_", name)]] <- held_out(learners[[name]], X, y, data$fold)
  table[[paste0("full_", name)]] <- learners[[name]](X, y, X)
}
set.seed(2)
table$full_rf_seed2 <- learners$rf(X, y, X)

summary <- list(covariates = names(X))
for (name in names(libraries)) {
  Z <- columns(table, "Z_", libraries[[name]])
  full <- columns(table, "full_", libraries[[name]])
  squares <- stack_nnls(Z, y)
  loglik <- stack_loglik(Z, y)
  summary[[name]] <- list(learners = libraries[[name]], nnls = squares, nnloglik = loglik)
  table[[paste0("sl_nnls_", name)]] <- drop(full %*% squares$weights)
  table[[paste0("sl_nnloglik_", name)]] <- drop(plogis(logits(full) %*% loglik$weights))
}
write.csv(table, "sl_simulated.csv", row.names = FALSE, quote = FALSE)
write_json(list(simulated = summary), "sl_simulated.json", digits = NA, pretty = TRUE)
