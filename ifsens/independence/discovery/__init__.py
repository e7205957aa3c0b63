"""Learning independences from data, by tiered PC."""
