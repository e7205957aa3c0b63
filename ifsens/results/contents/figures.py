"""A report's figures. None is drawn until the report is saved."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ifsens.errors import InputError, silently
from ifsens.inference.analysis import Analysis
from ifsens.inference.description.names import names_of
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.document.blocks import DPI, Figure
from ifsens.results.findings import Findings, conclude
from ifsens.results.plots import contours, risks, scenarios
from ifsens.sensitivity import ExponentialTilt


def of_estimates(baseline: Findings, alpha: float) -> list[Figure]:
    labels, figures = baseline.analysis.target_labels, []
    if len(labels) > 1:
        draw = partial(scenarios.plot_estimates, baseline, None, alpha, False, None)
        figures.append(_figure("The estimates, if there is no unmeasured confounding.", draw))
    if "horizon" in labels:
        draw = partial(risks.plot_risks, baseline, None, None, alpha, False, None)
        caption = f"Each arm's adjusted {names_of(baseline.analysis).risk} over time."
        figures.append(_figure(caption, draw))
    return figures


def of_sensitivity(analysis: Analysis, alpha: float) -> Figure:
    """The tilt along the opposed direction, or else the omitted variable model's contours."""
    model = analysis.question.model
    if not isinstance(model, ExponentialTilt):

        def contour() -> Any:
            found = conclude(analysis)
            return contours.plot_contour(found, found.estimand.working_null(), alpha)

        return _figure("The bound on the effect, by the strength of a hidden confounder.", contour)

    def curve() -> Any:
        question = replace(analysis.question, model=model.opposed_automatically())
        found = conclude(replace(analysis, question=question))
        return scenarios.plot_estimates(found, None, alpha, False, None)

    return _figure("The estimate under hidden confounding of growing strength.", curve)


def of_overlap(found: Findings) -> list[Figure]:
    diagnostics = Diagnostics(found)
    figures = [_figure("The covariates' balance between the arms.", diagnostics.plot_balance)]
    if found.estimand.has_arms:
        figures.insert(0, _figure("The fitted propensities, by arm.", diagnostics.plot_overlap))
    return figures * bool(names_of(found.analysis).covariates)


def _figure(caption: str, plot: Callable[[], Any]) -> Figure:
    def draw() -> bytes:
        from matplotlib import pyplot

        before = set(pyplot.get_fignums())
        try:
            with pyplot.ioff(), silently():  # the report has its warnings already
                figure = np.ravel(plot())[0].figure
                figure.savefig(picture := io.BytesIO(), format="png", dpi=DPI)
            return picture.getvalue()
        except InputError:  # too many panels for a page
            return b""
        finally:
            for number in set(pyplot.get_fignums()) - before:
                pyplot.close(number)

    return Figure(caption, draw=draw)
