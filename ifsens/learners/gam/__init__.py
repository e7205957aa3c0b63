"""The generalised additive model, and the kinds of term that it can take in."""

from ifsens.learners.gam.model import GAM

__all__ = ["GAM"]
