"""From scores to estimates, covariances and tests. Weights, clusters and repeats are met here."""
