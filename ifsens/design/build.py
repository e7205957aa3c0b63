"""From a formula and data to a Design, step by step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ifsens._arguments import one_of
from ifsens._typing import Array
from ifsens.design.data.checks import note_single_rows, warn_if_identifier, warn_of_copies
from ifsens.design.data.columns import Column, as_categories, clean_column
from ifsens.design.data.frame import complete_rows, covariate_frame, keep_rows
from ifsens.design.data.table import DataTable, open_table
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.matrix import Matrix, build_matrix
from ifsens.design.formula.parse import Formula, check_is_text, parse_formula
from ifsens.design.formula.variables import evaluate
from ifsens.design.lost_arms import check_arms_survive
from ifsens.design.model import Design
from ifsens.design.outcome_treatment import Coded, check_arms, code_role
from ifsens.design.row_arguments import Extras, read_extras


def build_design(
    formula: str,
    data: Any,
    *,
    env: Mapping[str, Any] | None = None,
    treated: Any = None,
    event: Any = None,
    weights: Any = None,
    cluster: Any = None,
    folds: Any = None,
    nuisances: Any = None,
    missing: str = "drop",
    continuous_treatment: bool = False,
) -> Design:
    """Evaluate ``outcome ~ treatment | covariates`` on the complete rows of the data.

    Parameters
    ----------
    formula : str
        It is run as code, so it must come from someone you trust.
    data : data frame or dict of arrays
        Only the columns in use are read, and none is changed.
    env : mapping, optional
        Further functions and constants for the formula; see `caller_namespace`.
    treated, event : optional
        The label of the treatment and of the outcome that counts as 1.
    weights, cluster, folds : str or array, optional
        Sampling weights, cluster ids and fold ids: a column name, or a value for each row.
    nuisances : data frame or dict, optional
        Predictions for each row, under any of the names ``propensity``, ``outcome0``,
        ``outcome1`` and ``outcome``.
    missing : {"drop", "raise"}
        What to do about rows with a missing value in any of the above.
    continuous_treatment : bool
        Whether the treatment may be a number with more than two values.

    Returns
    -------
    Design

    Examples
    --------
    >>> data = {"y": [3, 1, 4, 1, 5] * 10, "arm": ["drug", "control"] * 25, "age": range(20, 70)}
    >>> design = build_design("y ~ arm | age + I(age^2)", data)
    >>> design.columns, design.treatment.labels
    (('I(age^2)', 'age'), ('control', 'drug'))
    """
    check_is_text(formula)
    one_of("missing", missing, ("drop", "raise"))
    table = open_table(data)
    extras = read_extras(table, weights, cluster, folds, nuisances)
    parsed = parse_formula(formula, table, {} if env is None else env, extras.named)
    columns, keep, cleaning = _complete_columns(parsed, table, extras, missing)
    n = int(keep.sum())

    y, t = (evaluate(part, columns, keep) for part in (parsed.outcome, parsed.treatment))
    treatment = code_role("treatment", parsed.treatment, t, treated, numeric=continuous_treatment)
    outcome = code_role("outcome", parsed.outcome, y, event, numeric=True)
    check_arms(outcome, treatment, len(table) - n)
    covariates = _covariates(parsed, columns, n)
    matrix = build_matrix(parsed.covariates, columns, keep)
    _warn_of_copied_roles(matrix, outcome, treatment)
    notes = cleaning + note_single_rows(covariates) + treatment.notes + outcome.notes
    return Design(
        formula=formula,
        outcome=outcome.role,
        treatment=treatment.role,
        y=outcome.values,
        t=treatment.values,
        X=matrix.values,
        columns=matrix.names,
        sources=matrix.sources,
        covariates=covariates,
        data_columns=table.names,
        weights=extras.weights_at(keep),
        cluster=extras.cluster_at(keep),
        folds=extras.folds_at(keep),
        nuisances=extras.nuisances_at(keep, outcome.role, treatment.role),
        index=table.index[keep],
        n_dropped=len(table) - n,
        notes=notes + parsed.notes + matrix.notes,
        factors=matrix.factors,
    )


def _complete_columns(
    parsed: Formula, table: DataTable, extras: Extras, missing: str
) -> tuple[dict[str, Column], Array, tuple[str, ...]]:
    """Return the formula's columns on the rows to analyse, the mask of those rows, and notes."""
    read = _read_columns(parsed, table)
    everything = read | extras.columns
    if missing == "drop":
        check_arms_survive(parsed.treatment, everything)
    complete, notes = complete_rows(everything, len(table), missing)
    keep, zeros = extras.drop_zero_weights(complete)
    notes += zeros + tuple(note for column in everything.values() for note in column.notes)
    # A code is a level like any other in a factor, and `code_role` checks the roles itself.
    unchecked = _only_factored(parsed.expressions) | _bare_roles(parsed)
    return keep_rows(read, keep, unchecked), keep, notes


def _bare_roles(parsed: Formula) -> set[str]:
    """Return the columns that are the outcome or the treatment as they stand."""
    return {part.sources[0] for part in (parsed.outcome, parsed.treatment) if part.code is None}


def _warn_of_copied_roles(matrix: Matrix, outcome: Coded, treatment: Coded) -> None:
    warn_of_copies(matrix.values, matrix.names, outcome.values, "the outcome")
    if not treatment.role.binary:  # a copy of a binary one shows up later, as a lack of overlap
        warn_of_copies(matrix.values, matrix.names, treatment.values, "the treatment")


def _read_columns(parsed: Formula, table: DataTable) -> dict[str, Column]:
    factored = _only_factored(parsed.expressions)
    roles = _bare_roles(parsed)
    used = sorted({name for expression in parsed.expressions for name in expression.sources})
    return {
        name: clean_column(
            table.column(name), f"Column {name!r}", as_labels=name in factored, binary=name in roles
        )
        for name in used
    }


def _only_factored(expressions: Iterable[Expression]) -> set[str]:
    factored, loose = set[str](), set[str]()
    for expression in expressions:
        factored |= expression.factored
        loose |= set(expression.sources) - expression.factored
    return factored - loose


def _covariates(parsed: Formula, columns: Mapping[str, Column], n: int) -> pd.DataFrame:
    used = {name: columns[name] for name in parsed.covariates.sources}
    for name in _only_factored(parsed.covariates.variables.values()):
        if not used[name].categorical:
            used[name] = replace(used[name], values=as_categories(used[name].values))
    frame = covariate_frame(used, n)
    for name in sorted(parsed.covariates.swept):
        warn_if_identifier(name, used[name].values)
    return frame
