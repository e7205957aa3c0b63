"""Stacking learners into an ensemble, and cross-fitting it."""
