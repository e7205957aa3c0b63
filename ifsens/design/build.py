"""From a formula and data to a Design, step by step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.arguments import one_of
from ifsens.common.typing import Array
from ifsens.design.arms import check_arms, check_arms_survive, check_seen_in_each_arm
from ifsens.design.data.checks import note_single_rows, warn_if_identifier, warn_of_copies
from ifsens.design.data.columns import Column, clean_column
from ifsens.design.data.frame import (
    complete_rows,
    counts_by_column,
    covariate_frame,
    fill,
    keep_rows,
    spread,
)
from ifsens.design.data.table import DataTable, open_table
from ifsens.design.formula.expression import Expression, evaluate, missing_everywhere
from ifsens.design.formula.matrix import Matrix, build_matrix
from ifsens.design.formula.parse import SHAPE, Formula, parse_formula
from ifsens.design.formula.surv import Surv
from ifsens.design.model import Coding, Design
from ifsens.design.nesting import rows_to_split
from ifsens.design.outcome_treatment import Coded, code_outcome, code_treatment
from ifsens.design.row_arguments import read_row_arguments
from ifsens.design.sampling import Sampling, read_ids, read_subset
from ifsens.design.slips import find_slips
from ifsens.design.slips.counts import counts_as_weights
from ifsens.design.slips.follow_up import blank_follow_up, spells
from ifsens.design.stacked import bookkeeping
from ifsens.design.survival import code_survival, follow_up_columns
from ifsens.errors import DataWarning, InputError, InputTypeError, warn

_POINT_TO_KEEP = ' missing="keep" keeps rows that lack only the outcome or covariates.'


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `build_designs`, but for the data. Most are described in `ifsens.fit`."""

    formula: str
    env: Mapping[str, Any] | None = None  # further functions and constants; see `caller_namespace`
    treated: Any = None
    reference: Any = None
    event: Any = None
    censored: Any = None
    weights: Any = None
    cluster: Any = None  # ids count within their stratum
    strata: Any = None
    subset: Any = None
    folds: Any = None  # a column name or an id for each row, and not a number of folds
    nuisances: Any = None
    missing: str = "drop"  # "keep" keeps the rows that lack only the outcome or covariates
    continuous_treatment: bool = False  # whether it may be a number with more than two values

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputTypeError(
                f"The formula must be a string like {SHAPE}; got {type(self.formula).__name__}. "
                "The formula comes first and the data second. From R, pass deparse1(formula)."
            )
        one_of("missing", self.missing, ("drop", "keep", "raise"))


def assemble(request: Request, data: Any) -> tuple[Design, Array]:
    """Return the Design, and the mask of the data's rows that it holds."""
    table = open_table(data)
    env = {} if request.env is None else request.env
    within, notes = read_subset(request.subset, table, env)
    arguments = read_row_arguments(table, within, request.weights, request.folds, request.nuisances)
    sampling = Sampling(
        read_ids("cluster", request.cluster, table), read_ids("strata", request.strata, table)
    )
    reserved = arguments.named + sampling.named + bookkeeping(table)
    parsed = parse_formula(request.formula, table, env, reserved)

    read = _read_columns(parsed, table, within)
    beside = arguments.columns | sampling.columns
    needed = _needed(request, parsed, read, within) | beside
    complete, dropped = _usable_rows(request, parsed, needed, within)
    keep, zero_weights = arguments.drop_zero_weights(complete)
    notes += dropped + zero_weights + sampling.notes
    notes += tuple(note for column in (read | beside).values() for note in column.notes)
    # A code is a level like any other in a factor, and the roles are checked as they are coded.
    columns = keep_rows(read, keep, _only_factored(parsed.expressions) | _bare_roles(parsed))
    n_dropped = int(within.sum() - keep.sum())

    outcome, treatment = _code_roles(request, parsed, columns, keep, table)
    weights = arguments.weights_at(keep)
    # A table of counts may have too few rows to pass the next check, and this is then the cause.
    warnings = _warned(
        counts_as_weights(weights, request.weights, columns, parsed.covariates.sources)
    )
    check_arms(outcome, treatment, n_dropped)
    used = {name: columns[name] for name in parsed.covariates.sources}
    check_seen_in_each_arm(used, treatment)
    filled = {name: int(used[name].missing.sum()) for name in used if used[name].missing.any()}
    covariates = _covariate_frame(parsed, used, len(treatment.values))
    matrix = build_matrix(parsed.covariates, columns, keep)
    _warn_of_copied_roles(matrix, outcome, treatment)
    notes += _note_filled(filled) + note_single_rows(covariates) + treatment.notes + outcome.notes

    cluster, strata, sampled = sampling.at(keep)
    split_rows = rows_to_split(matrix.values, matrix.factors, cluster, treatment.values)
    design = Design(
        formula=request.formula,
        outcome=outcome.role,
        treatment=treatment.role,
        y=outcome.values,
        t=treatment.values,
        X=matrix.values,
        columns=matrix.names,
        sources=matrix.sources,
        covariates=covariates,
        data_columns=table.names,
        weights=weights,
        cluster=cluster,
        folds=arguments.folds_at(keep, cluster, split_rows),
        nuisances=arguments.nuisances_at(keep, outcome.role, treatment.role, len(treatment.arms)),
        index=table.index[keep],
        n_dropped=n_dropped,
        notes=notes + parsed.notes + matrix.notes,
        factors=matrix.factors,
        left_out=_reasons(parsed, needed, within, keep),
        subset=_name_subset(request.subset, within),
        collinear=matrix.collinear,
        strata=strata,
        sampled=sampled,
        cluster_columns=sampling.cluster_columns_at(keep),
        split_rows=split_rows,
        seen=outcome.seen,
        filled=filled,
        arms=treatment.arms,
        codings={name: _coding(column) for name, column in used.items()},
        **outcome.fields,
    )
    slips = [*outcome.warnings, *find_slips(design)]
    if isinstance(surv := parsed.outcome, Surv):
        follow_up = follow_up_columns(surv, read, within)
        gaps = {name: column.missing & within for name, column in follow_up.items()}
        slips += blank_follow_up(surv, design, gaps, read, keep)
        slips += spells(surv, design, columns, table, keep)
    return replace(design, warnings=warnings + _warned(slips)), keep


def _warned(slips: list[str]) -> tuple[str, ...]:
    for text in slips:
        warn(text, DataWarning)
    return tuple(slips)


def _name_subset(subset: Any, within: Array) -> str:
    if within.all():
        return ""
    rows = f"{within.sum():,} of the {len(within):,} rows"
    return f"{rows}, those with {subset}" if isinstance(subset, str) else rows


def _read_columns(parsed: Formula, table: DataTable, within: Array) -> dict[str, Column]:
    """Clean the formula's columns. Rows outside the subset are not read, and become missing."""
    factored = _only_factored(parsed.expressions)
    roles = _bare_roles(parsed)
    columns = {}
    for name in sorted({name for expression in parsed.expressions for name in expression.sources}):
        series = table.column(name) if within.all() else table.column(name).iloc[within]
        subject = f"Column {name!r}"
        column = clean_column(series, subject, as_labels=name in factored, binary=name in roles)
        columns[name] = spread(column, within)
    return columns


def _only_factored(expressions: Iterable[Expression]) -> set[str]:
    """Return the columns that appear only as factor(column)."""
    in_factor: set[str] = set()
    elsewhere: set[str] = set()
    for expression in expressions:
        in_factor |= expression.factored
        elsewhere |= set(expression.sources) - expression.factored
    return in_factor - elsewhere


def _bare_roles(parsed: Formula) -> set[str]:
    """Return the columns that are the treatment, the outcome or its status as they stand."""
    outcome = parsed.outcome.status if isinstance(parsed.outcome, Surv) else parsed.outcome
    roles = (outcome, parsed.treatment)
    return {role.sources[0] for role in roles if role is not None and role.code is None}


def _needed(
    request: Request, parsed: Formula, read: dict[str, Column], within: Array
) -> dict[str, Column]:
    """Return the formula's columns that no row may lack."""
    if isinstance(parsed.outcome, Surv):
        follow_up = follow_up_columns(parsed.outcome, read, within)
        read = {name: read[name] for name in read if name not in parsed.outcome.sources} | follow_up
    kept = _could_keep(parsed) if request.missing == "keep" else ()
    return {name: column for name, column in read.items() if name not in kept}


def _could_keep(parsed: Formula) -> set[str]:
    """Return the columns whose gaps missing="keep" accepts."""
    of_outcome = () if isinstance(parsed.outcome, Surv) else parsed.outcome.sources
    return {*parsed.covariates.sources, *of_outcome} - {*parsed.treatment.sources}


def _usable_rows(
    request: Request, parsed: Formula, needed: dict[str, Column], within: Array
) -> tuple[Array, tuple[str, ...]]:
    """Return the mask of the rows that lack nothing needed, and a note on the others."""
    if request.missing != "raise":
        check_arms_survive(parsed.treatment, needed, needs_every_arm=request.reference is not None)
    could_keep = any(needed[name].missing[within].any() for name in _could_keep(parsed) & {*needed})
    return complete_rows(needed, within, request.missing, _POINT_TO_KEEP if could_keep else "")


def _reasons(
    parsed: Formula, needed: Mapping[str, Column], within: Array, keep: Array
) -> tuple[tuple[str, str, int], ...]:
    """Why rows were left out. Each counts once: under the treatment, or its commonest gap."""
    reasons, left = [("Outside the subset", "", int((~within).sum()))], within.copy()
    gaps = {name: column.missing & within for name, column in needed.items()}
    treatment = parsed.treatment.sources
    for name in sorted(gaps, key=lambda name: (name not in treatment, -gaps[name].sum())):
        reasons.append(("Missing: {}", name, int((left & gaps[name]).sum())))
        left &= ~gaps[name]
    reasons.append(("A sampling weight of 0", "", int((left & ~keep).sum())))
    return tuple(reason for reason in reasons if reason[2])


def _code_roles(
    request: Request, parsed: Formula, columns: Mapping[str, Column], keep: Array, table: DataTable
) -> tuple[Coded, Coded]:
    treatment = code_treatment(
        parsed.treatment,
        evaluate(parsed.treatment, columns, keep),
        request.treated,
        request.reference,
        request.continuous_treatment,
    )
    if isinstance(parsed.outcome, Surv):
        labels = request.event, request.censored
        return code_survival(parsed.outcome, columns, keep, *labels, table), treatment
    if request.censored is not None:
        raise InputError("censored= needs a time to event, as in 'Surv(time, status) ~ t | x'.")
    return code_outcome(parsed.outcome, columns, keep, request.event), treatment


def _covariate_frame(parsed: Formula, used: Mapping[str, Column], n: int) -> pd.DataFrame:
    """Return the covariates' own columns, complete, with those used as factors made categorical."""
    columns = dict(used)
    for name, column in used.items():
        if column.missing.all():
            raise missing_everywhere(name)
    for name in _only_factored(parsed.covariates.variables.values()):
        columns[name] = replace(columns[name], values=columns[name].as_factor())
    frame = covariate_frame({name: fill(column) for name, column in columns.items()}, n)
    for name in sorted(parsed.covariates.swept):
        warn_if_identifier(name, columns[name].values[~columns[name].missing])
    return frame


def _coding(column: Column) -> Coding:
    return Coding(
        levels=tuple(column.values.categories.tolist()) if column.categorical else (),
        ordered=column.categorical and bool(column.values.ordered),
        text=column.text,
        words=column.words,
        scale=None if column.scale is None else dict(column.scale.codes),
        seen=~column.missing if column.missing.any() else None,
    )


def _note_filled(filled: Mapping[str, int]) -> tuple[str, ...]:
    if not filled:
        return ()
    return (
        f"Filled in missing covariates ({counts_by_column(filled)}): a number by its mean and a "
        "missingness indicator, and a factor by an extra level. The sensitivity parameter, such as "
        "gamma, then also covers confounding by the missing values.",
    )


def _warn_of_copied_roles(matrix: Matrix, outcome: Coded, treatment: Coded) -> None:
    seen = slice(None) if outcome.seen is None else outcome.seen
    roles = [("the outcome", seen, outcome.values)]
    if outcome.event is not None:
        roles.append(("the event", seen, outcome.event.astype(float)))
    if not treatment.arm_labels:  # a copy of an arm shows up later, as a lack of overlap
        roles.append(("the treatment", slice(None), treatment.values))
    for subject, rows, values in roles:
        if np.ptp(values[rows]) > 0:
            warn_of_copies(matrix.values[rows], matrix.names, values[rows], subject)
