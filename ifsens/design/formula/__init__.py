"""Parsing a formula, and evaluating it to a design matrix."""
