"""Results, summaries and plots. Nothing here computes a statistic of its own."""

from ifsens.results.diagnostics import Diagnostics
from ifsens.results.results import Results
from ifsens.results.summary import Report, Summary

__all__ = ["Diagnostics", "Report", "Results", "Summary"]
