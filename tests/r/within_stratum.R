# Writes within_stratum.csv. Run from this folder.
#
# micd's test is undefined given u74 or u75, since earnings are constant among those without any.
# This runs the same test, from its formulas, on the men who had earnings.

lalonde <- read.csv("../../ifsens/datasets/lalonde.csv")

gaussian_loglik <- function(x) sum(dnorm(x, mean(x), sqrt(mean((x - mean(x))^2)), log = TRUE))

p_value <- function(a, b) {
  if (all(b %in% 0:1)) {
    return(p_value(b, a))
  }
  if (all(a %in% 0:1)) { # a likelihood ratio test that b has one mean and variance in both groups
    statistic <- 2 * (sum(tapply(b, a, gaussian_loglik)) - gaussian_loglik(b))
    return(pchisq(statistic, df = 2, lower.tail = FALSE))
  }
  2 * pnorm(-abs(atanh(cor(a, b))) * sqrt(length(a) - 3)) # Fisher's z
}

tests <- data.frame(
  x = c("black", "married", "married", "nodegr", "re74", "re74"),
  y = c("re75", "re74", "re75", "re75", "re75", "u75"),
  given = c("u75", "u74", "u75", "u75", "u74", "u74")
)
tests$p <- mapply(function(x, y, given) {
  earners <- lalonde[lalonde[[given]] == 0, ]
  p_value(earners[[x]], earners[[y]])
}, tests$x, tests$y, tests$given)
write.csv(tests, "within_stratum.csv", row.names = FALSE, quote = FALSE)
