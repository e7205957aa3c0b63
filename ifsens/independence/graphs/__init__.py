"""Causal graphs: reading them, drawing them, and the independences that they imply."""
