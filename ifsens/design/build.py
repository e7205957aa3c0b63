"""From a formula and data to a Design, step by step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ifsens._arguments import one_of
from ifsens.design import extras
from ifsens.design.checks import warn_if_identifier
from ifsens.design.clean import complete_rows, covariate_frame, keep_rows
from ifsens.design.columns import Column, as_categories, clean_column
from ifsens.design.expression import Expression
from ifsens.design.formula import Formula, parse_formula
from ifsens.design.matrix import build_matrix
from ifsens.design.model import Design
from ifsens.design.roles import check_arms, code_role
from ifsens.design.table import Table, open_table, tidy_name
from ifsens.design.variables import evaluate
from ifsens.design.wording import quoted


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
    >>> data = {"y": range(50), "arm": ["drug", "control"] * 25, "age": range(20, 70)}
    >>> design = build_design("y ~ arm | age + I(age^2)", data)
    >>> design.columns, design.treatment.labels
    (('I(age^2)', 'age'), ('control', 'drug'))
    """
    one_of("missing", missing, ("drop", "raise"))
    table = open_table(data)
    reserved = [tidy_name(name) for name in (weights, cluster, folds) if isinstance(name, str)]
    predictions = {} if nuisances is None else extras.read_nuisances(nuisances, table)
    if isinstance(nuisances, Mapping):
        reserved += [tidy_name(name) for name in nuisances.values() if isinstance(name, str)]
    parsed = parse_formula(formula, table, {} if env is None else env, reserved)

    read = _read_columns(parsed, table)
    beside = _read_beside(table, weights, cluster, folds)
    every = read | beside | {f"nuisances[{name!r}]": each for name, each in predictions.items()}
    keep, dropped = complete_rows(every, len(table), missing)
    if "weights=" in beside:
        keep, zeros = extras.drop_zero_weights(beside["weights="], keep)
        dropped += zeros
    columns, n = keep_rows(read, keep), int(keep.sum())

    y, t = (evaluate(part, columns, keep) for part in (parsed.outcome, parsed.treatment))
    treatment = code_role("treatment", parsed.treatment, t, treated, numeric=continuous_treatment)
    outcome = code_role("outcome", parsed.outcome, y, event, numeric=True)
    check_arms(outcome, treatment, len(table) - n)
    covariates = covariate_frame(_covariate_columns(parsed, columns), n)
    matrix = build_matrix(parsed.covariates, columns, keep)

    clusters = extras.cluster_codes(beside["cluster="], keep) if cluster is not None else None
    predicted = {name: outcome.role for name in predictions} | {"propensity": treatment.role}
    cleaning = tuple(note for column in every.values() for note in column.notes)
    coding = treatment.notes + outcome.notes + _dot_notes(parsed) + parsed.covariates.notes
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
        weights=beside["weights="].values[keep] if weights is not None else None,
        cluster=clusters,
        folds=extras.fold_codes(beside["folds="], clusters, keep) if folds is not None else None,
        nuisances={
            name: extras.nuisance_values(name, column, predicted[name], keep)
            for name, column in predictions.items()
        },
        index=table.index[keep],
        n_dropped=len(table) - n,
        notes=dropped + cleaning + coding + matrix.notes,
    )


def _read_columns(parsed: Formula, table: Table) -> dict[str, Column]:
    factored = _only_factored(parsed.expressions)
    used = sorted({name for expression in parsed.expressions for name in expression.sources})
    return {
        name: clean_column(table.column(name), f"Column {name!r}", as_labels=name in factored)
        for name in used
    }


def _read_beside(table: Table, weights: Any, cluster: Any, folds: Any) -> dict[str, Column]:
    """Key these as arguments, which keeps them apart from columns of the same names."""
    read = {} if weights is None else {"weights=": extras.read_weights(weights, table)}
    for name, ids in (("cluster", cluster), ("folds", folds)):
        if ids is not None:
            read[f"{name}="] = extras.read_ids(name, ids, table)
    return read


def _only_factored(expressions: Iterable[Expression]) -> set[str]:
    factored, loose = set[str](), set[str]()
    for expression in expressions:
        factored |= expression.factored
        loose |= set(expression.sources) - expression.factored
    return factored - loose


def _covariate_columns(parsed: Formula, columns: Mapping[str, Column]) -> dict[str, Column]:
    used = {name: columns[name] for name in parsed.covariates.sources}
    for name in sorted(parsed.covariates.swept):
        warn_if_identifier(name, used[name].values)
    for name in _only_factored(parsed.covariates.variables.values()):
        if not used[name].categorical:
            used[name] = replace(used[name], values=as_categories(used[name].values))
    return used


def _dot_notes(parsed: Formula) -> tuple[str, ...]:
    """Say so when '.' leaves out a baseline value, which the user may expect to adjust for."""
    left_out = [
        name
        for part in (parsed.outcome, parsed.treatment)
        if len(part.sources) > 1
        for name in part.sources
        if name not in parsed.covariates.sources
    ]
    note = f"'.' leaves out {quoted(left_out)}, as used before the bar."
    return (note,) if left_out and parsed.covariates.swept else ()
