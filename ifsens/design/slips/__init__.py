"""Mistakes that leave the data valid and the answer wrong. Each check returns its warnings."""

from ifsens.design.model import Design
from ifsens.design.slips.far_values import far_values
from ifsens.design.slips.fractions import filled_with_fractions
from ifsens.design.slips.predictions import misplaced_predictions
from ifsens.design.slips.repeated_rows import repeated_rows
from ifsens.design.slips.treatment_weights import treatment_weights

_CHECKS = (
    repeated_rows,
    far_values,
    filled_with_fractions,
    misplaced_predictions,
    treatment_weights,
)


def find_slips(design: Design) -> list[str]:
    return [text for check in _CHECKS for text in check(design)]
