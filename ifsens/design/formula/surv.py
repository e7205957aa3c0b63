"""The arguments of ``Surv(time, event)``, matched as in R's survival package."""

import inspect
from dataclasses import dataclass

from ifsens.design.formula.compiler import compile_expression
from ifsens.design.formula.expression import Expression
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.tokens import Token, mistake, span, string_value

_ARGUMENTS = ("time", "time2", "event", "type")  # in R's order
_SHAPE = "Surv(time, event)"
_DELAYED_ENTRY = (
    "Surv(start, stop, event) describes delayed entry or time-varying covariates, which are not "
    "supported. If both treatment and follow-up began at start, write Surv(stop - start, event), "
    "with one row for each subject."
)


@dataclass(frozen=True)
class Surv:
    """A time that may be censored on the right."""

    name: str  # as typed
    time: Expression
    status: Expression | None  # None if no time is censored

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.time,) if self.status is None else (self.time, self.status)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.sources))


def parse_surv(tokens: list[Token], names: Namespace) -> Surv | None:
    """Read an outcome that is one call of Surv, or return None for any other."""
    outermost = [token.text for token in tokens if not token.depth]
    if outermost not in (["Surv", "(", ")"], ["survival::Surv", "(", ")"]):
        return None
    if inspect.isfunction(names.env.get(tokens[0].text)):  # the caller's own
        return None
    origin = span(tokens)
    arguments = _match_arguments(tokens)
    if "type" in arguments:
        _check_type(arguments["type"])
    if "time2" in arguments and "event" in arguments:
        raise mistake(_DELAYED_ENTRY, origin)
    if "time" not in arguments:
        raise mistake(f"Surv needs a time: write {_SHAPE}.", origin)
    time = compile_expression(arguments["time"], names)
    second = arguments.get("event") or arguments.get("time2")
    status = None if second is None else compile_expression(second, names)
    return Surv(origin.relevant_code(), time, status)


def _match_arguments(call: list[Token]) -> dict[str, list[Token]]:
    """Key the arguments by name. Those without one take the free names in order."""
    named: dict[str, list[Token]] = {}
    unnamed = []
    for argument in _split_at_commas(call[2:-1]):
        if not argument or argument[-1].text == "=":
            raise mistake(f"An argument of Surv is empty. Write {_SHAPE}.", span(call))
        if len(argument) == 1 or argument[1].text != "=":
            unnamed.append(argument)
            continue
        name = argument[0].text
        if name not in _ARGUMENTS or name in named:
            raise mistake(
                f"Surv takes the arguments time and event, once each; got {name!r}.",
                argument[0].origin,
            )
        named[name] = argument[2:]
    free = [name for name in _ARGUMENTS if name not in named]
    if len(unnamed) > len(free):
        raise mistake(f"Surv is given too many arguments. Write {_SHAPE}.", span(call))
    return named | dict(zip(free, unnamed, strict=False))


def _split_at_commas(tokens: list[Token]) -> list[list[Token]]:
    arguments: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == "," and token.depth == 1:
            arguments.append([])
        else:
            arguments[-1].append(token)
    return arguments


def _check_type(tokens: list[Token]) -> None:
    kind = string_value(tokens[0].text) if tokens[0].kind == "string" else ""
    if kind == "counting":
        raise mistake(_DELAYED_ENTRY, span(tokens))
    if kind not in ("right", "mstate"):
        raise mistake(
            f"Only censoring on the right is supported, as in {_SHAPE}: not left or interval "
            "censoring.",
            span(tokens),
        )
