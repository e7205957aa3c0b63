"""From a formula and a data frame to checked arrays: the only place that cleans users' data."""
