"""What the summary says: the facts of the fit, the tables, and their meaning in words."""

from __future__ import annotations

from ifsens.inference.description.facts import facts, meanings, notes
from ifsens.inference.description.methods import linearity_caveat
from ifsens.results.contents.estimates import estimate_tables, homogeneity_tests, how_to_read
from ifsens.results.contents.projection import constraint_remarks, gain, variance_caveat
from ifsens.results.contents.tipping import tipping
from ifsens.results.findings import Findings
from ifsens.results.summary import Summary
from ifsens.sensitivity import ExponentialTilt


def summarise(found: Findings, alpha: float) -> Summary:
    model, estimates = found.analysis.question.model, found.estimates
    tipping_tables, on_tipping = tipping(found, alpha)
    test_tables, on_tests = homogeneity_tests(found)
    # A model's remarks are about one estimate; `components` has those of several.
    is_single = len(found.analysis.parts) == 1
    remarks = model.remarks(estimates.parameters, estimates.errors) if is_single else []
    topics = [
        variance_caveat(found),
        [
            *meanings(found.analysis, isinstance(model, ExponentialTilt)),
            *how_to_read(found, alpha),
            *remarks,
            *linearity_caveat(found.analysis),
        ],
        on_tipping,
        on_tests,
        [*gain(found), *constraint_remarks(found)],
    ]
    return Summary(
        f"Sensitivity analysis: {model.title}",
        facts(found.analysis, estimates, found.is_projected),
        [*estimate_tables(found, alpha), *tipping_tables, *test_tables],
        [" ".join(sentences) for sentences in topics if sentences]
        + notes(found.analysis, found.warnings),
    )
