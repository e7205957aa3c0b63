"""A right-hand side on its own, evaluated on covariates that are already clean."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ifsens.design.data.columns import clean_column
from ifsens.design.data.table import open_table
from ifsens.design.formula.matrix import Matrix, build_matrix
from ifsens.design.formula.namespace import Names
from ifsens.design.formula.terms import expand_terms
from ifsens.design.formula.tokens import tokenize
from ifsens.errors import FormulaError


def one_sided_matrix(formula: str, covariates: pd.DataFrame) -> Matrix:
    """The columns of a formula like ``"~ s + I(s^2)"``, without the intercept."""
    tokens, table = tokenize(formula.strip().removeprefix("~")), open_table(covariates)
    if not tokens:
        raise FormulaError("The formula is empty. Write its terms, as in 's + I(s^2)'.")
    terms = expand_terms(tokens, Names(table, {}), list(table.names))
    columns = {name: clean_column(table.column(name), f"Column {name!r}") for name in terms.sources}
    return build_matrix(terms, columns, np.ones(len(covariates), dtype=bool))
