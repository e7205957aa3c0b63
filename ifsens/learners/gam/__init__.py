"""The generalised additive model, and the kinds of term that it can take in."""
