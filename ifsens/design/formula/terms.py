"""The covariate part, expanded into terms by R's rules.

patsy parses it. The expansion is done here because patsy knows neither '.' nor '%in%', and
would write out all of ``.^20`` before its size could be refused.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from patsy import Origin, PatsyError, infix_parser
from patsy.infix_parser import Operator, ParseNode

from ifsens.design.formula.compiler import compile_expression
from ifsens.design.formula.expression import Expression, column_expression
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.tokens import Token, mistake, span
from ifsens.design.formula.unsupported import RANDOM_EFFECTS
from ifsens.design.limits import MAX_COLUMNS

_Sum: TypeAlias = set[frozenset[str]]  # terms, each the names of the variables that it multiplies

_INTERCEPT: frozenset[str] = frozenset()
_INTERCEPT_STAYS = "The learners always fit an intercept, so '- 1' and '+ 0' do nothing."
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 5, "**": 5}
_OPERATORS = [Operator(text, 2, rank) for text, rank in _PRECEDENCE.items()]
_OPERATORS += [Operator(text, 1, _PRECEDENCE[text]) for text in "+-"]
_BRACKETS = {"(": infix_parser.Token.LPAREN, ")": infix_parser.Token.RPAREN}
_LOGICAL = {"<", ">", "<=", ">=", "==", "!=", "&", "&&", "!"}
_NEEDS_I = _LOGICAL | {"%", "%%", "%/%", "//", "~"}
_MISPLACED = {
    **{text: f"Among the covariates, {text!r} must be inside I(...)." for text in _NEEDS_I},
    **dict.fromkeys(("|", "||"), RANDOM_EFFECTS),
    ",": "Join the covariates with '+'.",
}


@dataclass(frozen=True)
class Terms:
    """The covariate part, in an order that does not depend on how it was written."""

    terms: tuple[tuple[str, ...], ...]  # without the intercept
    variables: dict[str, Expression]  # by name
    swept: frozenset[str]  # columns that only '.' brought in
    notes: tuple[str, ...]

    @property
    def sources(self) -> list[str]:
        return sorted({name for variable in self.variables.values() for name in variable.sources})


def expand_terms(tokens: list[Token], names: Namespace, dot: Sequence[str]) -> Terms:
    """Expand the covariate part, in which '.' stands for the columns ``dot``."""
    expander = _Expander(names, dot)
    try:
        tree = infix_parser.infix_parse(_parser_tokens(tokens), _OPERATORS, ["variable"])
        expanded = expander.expand(tree) - {_INTERCEPT}
    except PatsyError as error:
        raise mistake("A covariate or a '+' is missing here.", error.origin) from None
    except RecursionError:
        raise mistake("The covariates are nested too deeply.", span(tokens)) from None
    terms = sorted(tuple(sorted(term)) for term in expanded)
    used = sorted({name for term in terms for name in term})
    variables = {name: expander.variables[name] for name in used}
    swept = {variables[name].sources[0] for name in used if name not in expander.named}
    return Terms(tuple(terms), variables, frozenset(swept), tuple(dict.fromkeys(expander.notes)))


def _parser_tokens(tokens: list[Token]) -> Iterator[infix_parser.Token]:
    position = 0
    while position < len(tokens):
        token, end = tokens[position], position + 1
        if token.text in _PRECEDENCE:
            yield infix_parser.Token(token.text, token.origin)
        elif token.text == ")" or (token.text == "(" and not _opens_condition(tokens, position)):
            yield infix_parser.Token(_BRACKETS[token.text], token.origin)
        else:
            end = _end_of_variable(tokens, position)
            yield infix_parser.Token("variable", span(tokens[position:end]), tokens[position:end])
        position = end


def _opens_condition(tokens: list[Token], start: int) -> bool:
    """Tell ``(age > 30)``, which is one variable, from ``(age + educ)``."""
    depth = tokens[start].depth
    for position in range(start + 1, len(tokens)):
        token = tokens[position]
        if token.depth == depth:
            break
        if token.depth == depth + 1 and token.text in _LOGICAL:
            return True
    return False


def _end_of_variable(tokens: list[Token], start: int) -> int:
    depth = tokens[start].depth
    for end in range(start, len(tokens)):
        token = tokens[end]
        if token.depth < depth or (token.depth == depth and token.text in _PRECEDENCE):
            return end
        if token.depth == depth and token.text in _MISPLACED:
            raise mistake(_MISPLACED[token.text], token.origin)
    return len(tokens)


class _Expander:
    """Walks the parse tree, collecting the variables that it meets."""

    def __init__(self, names: Namespace, dot: Sequence[str]):
        self.names, self.dot = names, dot
        self.variables: dict[str, Expression] = {}
        self.named: set[str] = set()  # the variables that were written out, and not by "."
        self.notes: list[str] = []

    def expand(self, node: ParseNode) -> _Sum:
        # A long sum is a deep tree on the left, so that side is walked without recursion.
        spine = []
        while node.args and len(node.args) == 2:
            spine.append(node)
            node = node.args[0]
        terms = self._unary(node) if node.args else self._variable(node.token.extra)
        for step in reversed(spine):
            terms = _bounded(self._binary(step, terms), step.origin)
        return terms

    def _unary(self, node: ParseNode) -> _Sum:
        terms = self.expand(node.args[0])
        return terms if node.type == "+" else self._remove(set(), terms, node.args[0])

    def _binary(self, node: ParseNode, left: _Sum) -> _Sum:
        if node.type in ("^", "**"):
            return self._power(left, node)
        right = self.expand(node.args[1])
        if node.type == "+":
            return left | right
        if node.type == "-":
            return self._remove(left, right, node.args[1])
        _refuse_crossed_constant(node, left, right)
        if node.type == "/":
            return left | _cross({_INTERCEPT.union(*left)}, right, node.origin)
        if node.type == "%in%":
            return _cross(left, {_INTERCEPT.union(*right)}, node.origin)
        crossed = _cross(left, right, node.origin)
        return left | right | crossed if node.type == "*" else crossed

    def _power(self, base: _Sum, node: ParseNode) -> _Sum:
        """Expand ``(a + b)^k`` into the interactions of up to k of its terms."""
        exponent = node.args[1].origin.relevant_code()
        if not (exponent.isascii() and exponent.isdigit() and float(exponent) >= 1):
            raise mistake(
                "Here '^' gives interactions up to an order, which must be a positive whole "
                "number. For a power, write I(x^0.5).",
                node.args[1].origin,
            )
        if len(base) == 1:
            typed = node.origin.relevant_code()
            self.notes.append(
                f"As in R, {typed} adds no power term, since '^' expands interactions. For a "
                f"power, write I({typed})."
            )
        terms = base
        for _ in range(1, int(min(float(exponent), len(base)))):
            terms = _cross(terms, base, node.origin)
        return terms

    def _remove(self, terms: _Sum, unwanted: _Sum, node: ParseNode) -> _Sum:
        if _INTERCEPT in unwanted:
            self.notes.append(_INTERCEPT_STAYS)
        # After '.', removing a column that was never among the terms is no mistake.
        elif unwanted and not terms & unwanted and self.variables.keys() == self.named:
            typed = node.origin.relevant_code()
            self.notes.append(f"'- {typed}' removes no term; for a difference, use I(...).")
        return terms - unwanted

    def _variable(self, tokens: list[Token]) -> _Sum:
        text = span(tokens).relevant_code()
        if text == "1":
            return {_INTERCEPT}
        if text == "0":
            self.notes.append(_INTERCEPT_STAYS)
            return set()
        if text == ".":
            found = [column_expression(name, span(tokens)) for name in self.dot]
        else:
            found = [compile_expression(tokens, self.names)]
            self.named.add(found[0].name)
        self.variables.update((variable.name, variable) for variable in found)
        return _bounded({frozenset([variable.name]) for variable in found}, span(tokens))


def _refuse_crossed_constant(node: ParseNode, left: _Sum, right: _Sum) -> None:
    """Refuse the likes of ``1:a``, which is ``a`` in patsy and no term at all in R."""
    if node.type in (":", "%in%"):
        is_ambiguous = _INTERCEPT in left | right or not left or not right
    else:
        is_ambiguous = left <= {_INTERCEPT}
    if is_ambiguous:
        raise mistake(
            f"Among the covariates, {node.type!r} needs a covariate on each side, and not 0 or 1. "
            "Write out the terms, or put arithmetic and conditions inside I(...).",
            node.origin,
        )


def _cross(left: _Sum, right: _Sum, origin: Origin) -> _Sum:
    terms: _Sum = set()
    for first in left:
        terms.update(first | second for second in right)
        _bounded(terms, origin)
    return terms


def _bounded(terms: _Sum, origin: Origin) -> _Sum:
    if len(terms) - (_INTERCEPT in terms) > MAX_COLUMNS:
        raise mistake(
            f"This expands to more than {MAX_COLUMNS:,} terms, the most that a design may have "
            "(MAX_COLUMNS). Use fewer covariates or interactions; the forest learner finds "
            "interactions by itself.",
            origin,
        )
    return terms
