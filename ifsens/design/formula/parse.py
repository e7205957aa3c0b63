"""The three parts of ``outcome ~ treatment | covariates``."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ifsens.common.wording import quoted
from ifsens.design.data.table import DataTable
from ifsens.design.formula.compiler import compile_expression
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.surv import Surv, parse_surv
from ifsens.design.formula.terms import Terms, expand_terms
from ifsens.design.formula.tokens import Token, mistake, span, tokenize
from ifsens.design.formula.unsupported import RANDOM_EFFECTS
from ifsens.design.limits import MAX_COLUMNS
from ifsens.errors import FormulaError

SHAPE = "'outcome ~ treatment | covariate1 + covariate2'"


@dataclass(frozen=True)
class Formula:
    """A formula whose names have all been found."""

    outcome: Expression | Surv
    treatment: Expression
    covariates: Terms
    notes: tuple[str, ...]

    @property
    def outcome_parts(self) -> tuple[Expression, ...]:
        return self.outcome.parts if isinstance(self.outcome, Surv) else (self.outcome,)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (*self.outcome_parts, self.treatment, *self.covariates.variables.values())


def parse_formula(
    formula: str, table: DataTable, env: Mapping[str, Any], reserved: Collection[str]
) -> Formula:
    """Read a formula. The ``reserved`` columns have other uses, and '.' leaves them out."""
    left, middle, right = _split(tokenize(unicodedata.normalize("NFC", formula)))
    _refuse_unquoted_names([*left, *middle, *right], table)
    names = Namespace(table, env)
    _refuse_several(left, {"+", ","}, "outcome", "Analyse one at a time")
    _refuse_several(middle, {"+", "*", ":", ","}, "treatment", "Covariates go after the bar")
    outcome = parse_surv(left, names) or compile_expression(left, names)
    treatment = compile_expression(middle, names)
    taken = {*outcome.sources, *treatment.sources, *reserved}
    dot, notes = _columns_of_dot(right, table, taken)
    covariates = expand_terms(right, names, dot)
    parsed = Formula(outcome, treatment, covariates, ())
    for part in parsed.outcome_parts:
        _refuse_shared_columns(part, treatment, covariates)
    if covariates.swept:
        notes += _note_baselines((*parsed.outcome_parts, treatment), covariates)
    return replace(parsed, notes=notes + covariates.notes)


def _columns_of_dot(
    tokens: list[Token], table: DataTable, taken: set[str]
) -> tuple[list[str], tuple[str, ...]]:
    """Return the columns that '.' stands for, and a note if some were passed over as empty."""
    if not any(token.text == "." for token in tokens):
        return [], ()
    others = [name for name in table.names if name not in taken]
    if len(others) > 2 * MAX_COLUMNS:  # refused later, so not worth searching for empty columns
        return others, ()
    return table.without_empty(others)


def _note_baselines(roles: tuple[Expression, ...], covariates: Terms) -> tuple[str, ...]:
    """Say so when '.' leaves out a baseline value, which the user may expect to adjust for."""
    shared = [name for role in roles if len(role.sources) > 1 for name in role.sources]
    left_out = [name for name in shared if name not in covariates.sources]
    note = f"'.' leaves out {quoted(left_out)}, which the outcome or the treatment uses."
    return (note,) if left_out else ()


def _split(tokens: list[Token]) -> tuple[list[Token], list[Token], list[Token]]:
    """Return the tokens of the outcome, of the treatment and of the covariates."""
    tildes = _outside_brackets(tokens, "~")
    bars = _outside_brackets(tokens, "|")
    if not tildes:
        raise FormulaError(f"The formula has no '~'. Write it as {SHAPE}.")
    if len(tildes) > 1:
        raise mistake(f"The formula has a second '~'. Write {SHAPE}.", tokens[tildes[1]].origin)
    tilde = tildes[0]
    if not bars or bars[0] > tilde:
        _refuse_random_effects(tokens[tilde + 1 : bars[0] if bars else None])
    if not bars:
        raise _no_bar(tokens, tilde)
    if len(bars) > 1 or bars[0] < tilde:
        raise mistake(
            f"The formula takes one bar, after the treatment: {SHAPE}. For fixed effects add "
            "factor(name) to the covariates, and for a logical 'or' write I(a | b).",
            tokens[bars[0] if bars[0] < tilde else bars[1]].origin,
        )
    bar = bars[0]
    if tilde == 0:
        raise mistake("The outcome is missing before '~'.", tokens[tilde].origin)
    if bar == tilde + 1:
        raise mistake("The treatment is missing between '~' and '|'.", tokens[bar].origin)
    if bar == len(tokens) - 1:
        raise mistake("The covariates are missing. For none, write '| 1'.", tokens[bar].origin)
    return tokens[:tilde], tokens[tilde + 1 : bar], tokens[bar + 1 :]


def _outside_brackets(tokens: list[Token], *operators: str) -> list[int]:
    return [i for i, token in enumerate(tokens) if token.text in operators and not token.depth]


def _refuse_random_effects(tokens: list[Token]) -> None:
    """Catch lme4's ``t + (1 | group)``, before its bar is taken for a missing or misplaced one."""
    in_added_brackets = False
    for before, token in itertools.pairwise(tokens):
        if not token.depth:
            in_added_brackets = (before.text, token.text) == ("+", "(")
        elif in_added_brackets and token.depth == 1 and token.text in ("|", "||"):
            raise mistake(RANDOM_EFFECTS, token.origin)


def _no_bar(tokens: list[Token], tilde: int) -> FormulaError:
    text = tokens[0].origin.code
    pluses = [tokens[i] for i in _outside_brackets(tokens, "+") if i > tilde]
    start = "The formula has no bar. A '|' must separate the treatment from the covariates"
    if not pluses:
        return FormulaError(f"{start}: {SHAPE}. For no covariates, end with '| 1'.")
    plus = pluses[0]
    mended = f"{text[: plus.origin.start].strip()} | {text[plus.origin.end :].strip()}"
    return mistake(f"{start}. Did you mean {mended!r}?", plus.origin)


def _refuse_several(tokens: list[Token], operators: set[str], role: str, advice: str) -> None:
    if positions := _outside_brackets(tokens, *operators):
        raise mistake(
            f"There can be only one {role}. {advice}, and arithmetic goes inside I(...).",
            tokens[positions[0]].origin,
        )


def _refuse_unquoted_names(tokens: list[Token], table: DataTable) -> None:
    """Catch a name like ``body mass`` or ``re78-re75`` that would be read as code."""
    text = tokens[0].origin.code
    starts = {token.origin.start: i for i, token in enumerate(tokens)}
    ends = {token.origin.end: i for i, token in enumerate(tokens)}
    spelt_out = [name for name in table.names if name and name in text]
    for name in sorted(spelt_out, key=len, reverse=True):
        for found in re.finditer(re.escape(name), text):
            if found.start() not in starts or found.end() not in ends:
                continue
            piece = tokens[starts[found.start()] : ends[found.end()] + 1]
            if len(piece) > 1 and not _is_plainly_code(piece, table):
                raise mistake(
                    f"The data have a column named {name!r}. To use it, write `{name}` with the "
                    "backticks; to compute this from other columns instead, add or remove a space "
                    "so that it differs from that name.",
                    span(piece),
                )


def _is_plainly_code(piece: list[Token], table: DataTable) -> bool:
    """Tell ``log(age)``, a function of a column, from ``weight(kg)``."""
    following = [token.text for token in piece[1:]] + [""]
    pairs = zip(piece, following, strict=True)
    names = [token.text for token, after in pairs if token.kind == "name" and after != "("]
    return "(" in following and bool(names) and all(name in table for name in names)


def _refuse_shared_columns(outcome: Expression, treatment: Expression, covariates: Terms) -> None:
    if set(outcome.sources) == set(treatment.sources):
        raise mistake(
            f"The outcome and the treatment are both made from {quoted(outcome.sources)}. "
            "They must be different variables.",
            treatment.origin,
        )
    for role, expression in (("outcome", outcome), ("treatment", treatment)):
        own = set(expression.sources)
        if own <= set(covariates.sources):
            users = [each for each in covariates.variables.values() if own & set(each.sources)]
            raise mistake(
                f"The {role} {expression.name} is among the covariates: they use "
                f"{quoted(expression.sources)}. Adjusting for it would hide the effect, so remove "
                "it from the covariates.",
                users[-1].origin,
            )
