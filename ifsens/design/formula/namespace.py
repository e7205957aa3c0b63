"""What a name in a formula stands for: a column, a function or a value of the caller's."""

import builtins
import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ifsens.common.wording import tidy_name
from ifsens.design.data.table import DataTable
from ifsens.design.formula import unsupported
from ifsens.design.formula.functions.registry import CONSTANTS, FACTORS, FUNCTIONS
from ifsens.design.formula.tokens import Token, mistake
from ifsens.errors import FormulaError, suggest

_SYNTAX = {"I", "c", *FACTORS}  # the caller cannot redefine these
_ABOUT_MISSING = {"is.na", "addNA", "complete.cases", "coalesce", "replace_na"}
_ABOUT_MISSING |= {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}
_PYTHON = {name: getattr(builtins, name) for name in ("float", "int", "str", "len")}


def caller_namespace(depth: int = 1) -> Mapping[str, Any]:
    """Return the variables of the code that called the function that calls this one.

    Its local variables come before its global ones. ``depth`` is how many calls further up to
    look; 0 is the function that calls this one.
    """
    frame = inspect.currentframe()
    for _ in range(depth + 1):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}


class Namespace:
    """Looks names up. Columns come before values, but never hide a function.

    With ``sees_missing``, as in a subset, the columns will still have their missing values. With
    ``keeps_labels``, as in subgroups, a factor made of yes and no is labelled so, and not 0 and 1.
    """

    def __init__(
        self,
        table: DataTable,
        env: Mapping[str, Any],
        *,
        sees_missing: bool = False,
        keeps_labels: bool = False,
    ):
        self.table = table
        self.env = {"is.na": pd.isna, **env} if sees_missing else env
        self.sees_missing = sees_missing
        self.keeps_labels = keeps_labels

    def column(self, token: Token, name: str) -> str:
        if tidy_name(name) not in self.table:
            raise self.unknown(token, name)
        return tidy_name(name)

    def method_of_column(self, dotted: str) -> tuple[str, str] | None:
        """Split a name like ``wt.1971.clip`` into a column and what is asked of it."""
        head = dotted
        while "." in head:
            head = head.rpartition(".")[0]
            rest = dotted[len(head) + 1 :]
            if head in self.table and hasattr(pd.Series, rest.split(".")[0]):
                return head, rest
        return None

    def offered(self, typed: str) -> str:
        """Return the name of our function that ``typed`` calls, or "" if it calls another."""
        package, _, name = typed.rpartition("::")
        # A star import from numpy or math must not replace poly or log.
        is_redefined = inspect.isfunction(self.env.get(name)) and name not in _SYNTAX
        return name if name in FUNCTIONS and (package or not is_redefined) else ""

    def function(self, token: Token) -> Any:
        if offered := self.offered(token.text):
            return FUNCTIONS[offered]
        name = token.text.rpartition("::")[2]
        found = self._find(name)
        # pygam's s and te describe a model, as mgcv's do, and compute no column.
        is_from_pygam = str(getattr(found, "__module__", "")).startswith("pygam.")
        if callable(found) and not is_from_pygam:
            return found
        if name in unsupported.ADVICE:
            raise mistake(unsupported.ADVICE[name], token.origin)
        raise mistake(
            f"There is no function {name!r}.{suggest(name, FUNCTIONS)} A function of your own must "
            "be defined or imported where you make the call.",
            token.origin,
        )

    def value(self, token: Token) -> Any:
        found = self._find(token.text)
        if (found is None and token.text not in CONSTANTS) or self._has_rows(found):
            raise self.unknown(token, token.text)
        return found

    def unknown(self, token: Token, name: str) -> FormulaError:
        message = self.table.unknown(name)
        if self._has_rows(self.env.get(name.partition(".")[0])):
            message += (
                " Your variable of that name is not used, because its rows could not be matched to "
                "the data's. Anything that varies by row must be a column of the data, written by "
                "its name alone."
            )
        return mistake(message, token.origin)

    def refuse_tests_for_missing(self, token: Token) -> None:
        spellings = {token.text, token.text.rpartition(".")[2]}
        if spellings & _ABOUT_MISSING and not self.sees_missing:
            raise mistake(
                "Rows with a missing value are dropped before the formula is evaluated, or set "
                'aside under missing="keep", so this function would never see one. missing="keep" '
                "fills in missing covariates and adds indicators for them. To handle them another "
                "way, compute the column in the data.",
                token.origin,
            )

    def _find(self, dotted: str) -> Any:
        scope = ChainMap[str, Any](self.env, CONSTANTS, _PYTHON)  # type: ignore[arg-type]
        if dotted in scope:
            return scope[dotted]
        head, *attributes = dotted.split(".")
        found = scope.get(head)
        for attribute in attributes:
            found = getattr(found, attribute, None) if found is not None else None
        return found

    def _has_rows(self, value: Any) -> bool:
        """Say whether a variable of the caller's seems to have a value for each row."""
        if isinstance(value, pd.DataFrame):
            return True
        if isinstance(value, list | tuple):
            return len(value) == len(self.table)
        shape = getattr(value, "shape", None)
        return isinstance(shape, tuple) and len(shape) > 0 and shape[0] == len(self.table)
