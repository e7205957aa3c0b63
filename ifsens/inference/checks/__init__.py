"""Whether the estimates can be trusted: diagnostics, comparisons and warnings."""
