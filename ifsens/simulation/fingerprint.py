"""A digest of a user's function or object, with all that it reads, alike in every process.

A checkpoint stores these digests, so that it is not resumed after a function has been edited. What
a function reads is found in its bytecode. The digests are part of the checkpoint format.
"""

import dis
import gc
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

# The bytecode instructions that read a variable from outside a function, and an attribute.
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF"}
_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_DATA = (*_PLAIN, list, tuple, dict, set, np.ndarray)
_METHODS = (FunctionType, staticmethod, classmethod, property, cached_property)
_ABSENT = object()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def is_users(thing: Any) -> bool:
    """Whether a module, class or function is the user's own, and not of an installed library."""
    name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    if isinstance(thing, FunctionType):  # functools.wraps overwrites __module__
        name = thing.__globals__.get("__name__")
    package = str(name).partition(".")[0]
    if package == "__main__":
        return True
    if package == "ifsens" or package in sys.stdlib_module_names:
        return False
    files = (getattr(sys.modules.get(each), "__file__", None) for each in (str(name), package))
    file = next(filter(None, files), "")
    return not {"site-packages", "dist-packages"}.intersection(Path(file).parts)


class Fingerprinter:
    """Follows a value to everything that it holds or reads. Libraries' code is known by name.

    ``public_contents`` gives what stands for one of the package's own objects, or else None.
    """

    def __init__(self, public_contents: Callable[[Any], Any]) -> None:
        self._public_contents = public_contents
        # By id, with the object itself, so that the id is not used again.
        self._known: dict[int, tuple[Any, str]] = {}

    def describe(self, value: Any) -> Any:
        """A digest; for a function, one for each thing it reads, so a refusal can name it."""
        if not isinstance(value, FunctionType):
            return self.of(value)
        parts = _function_parts(value)
        if not is_users(value):  # it may be the user's all the same, in a package they installed
            parts = {name: part for name, part in parts.items() if isinstance(part, _DATA)}
            parts["function"] = value
        return {name: self.of(part) for name, part in parts.items()}

    def of(self, value: Any) -> str:
        """One digest for the value and all its parts."""
        if type(value) in _PLAIN:
            return digest(repr(value).encode())
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"  # what it finds if it refers to itself
            parts = self._parts(value)
            # The list tells a part's digest from a string that happens to equal it.
            parts = [part if type(part) in _PLAIN else [self.of(part)] for part in parts]
            self._known[id(value)] = value, digest(repr(parts).encode())
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return [type(value).__name__, *value]
        if type(value) in (set, frozenset):  # whose order changes from one process to the next
            return sorted(map(self.of, sorted(value, key=repr)))
        if type(value) is dict:
            keys = list(value)
            if all(isinstance(key, str) for key in keys):
                keys.sort()  # their order may have come from a set
            return [part for key in keys for part in (key, value[key])]
        if isinstance(value, ModuleType | type | FunctionType | CodeType | MethodType):
            return _code_parts(value)
        if (contents := self._public_contents(value)) is not None:
            return [type(value).__name__, contents]
        return _object_parts(value)


def _code_parts(value: ModuleType | type | FunctionType | CodeType | MethodType) -> list[Any]:
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return [value.co_code, value.co_consts, value.co_names, value.co_freevars, arguments]
    if isinstance(value, FunctionType):
        if is_users(value):
            return [_function_parts(value)]
        # A library's decorator or factory holds the user's function and values in its closure.
        held = [v for v in _enclosed(value).values() if callable(v) or isinstance(v, _DATA)]
        is_inner = "<locals>" in value.__qualname__
        return [value.__qualname__, held if is_inner else getattr(value, "__wrapped__", None)]
    if not is_users(value):
        return [value.__name__]
    members = {name: entry for name, entry in vars(value).items() if _is_defined(name, entry)}
    return [members, value.__bases__] if isinstance(value, type) else [members]


def _is_defined(name: str, entry: Any) -> bool:
    """Whether a member of a class or module is the user's, and not Python's bookkeeping."""
    if name.startswith("__"):
        return isinstance(entry, FunctionType) and is_users(entry) and name != "__annotate_func__"
    return name != "_abc_impl" and (
        isinstance(entry, _METHODS) or not inspect.isdatadescriptor(entry)
    )


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | np.generic) and not np.ma.isMaskedArray(value):
        content = value.tolist() if value.dtype.hasobject else digest(value.tobytes())
        return [str(value.dtype), value.shape, content]
    if isinstance(value, pd.DataFrame):
        return [value.index, [(name, column.to_numpy()) for name, column in value.items()]]
    if isinstance(value, pd.Series | pd.Index):
        return [value.to_numpy(), getattr(value, "index", None)]
    if isinstance(value, np.vectorize):
        return [value.pyfunc, value.otypes]
    if isinstance(value, np.ufunc):
        # One made by numpy.frompyfunc shows its function in no other way.
        return [value.__name__, *filter(inspect.isfunction, gc.get_referents(value))]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if value is check_random_state(None):  # numpy's global generator, held by scipy's distributions
        return []
    if not is_users(type(value)) and hasattr(value, "__wrapped__"):  # as by functools.cache
        return [value.__wrapped__]
    if isinstance(value, Mapping) and not is_users(type(value)):
        return [dict(value), getattr(value, "default_factory", None)]
    try:
        recipe = value.__reduce_ex__(4)  # what pickle would keep
    except Exception:  # a lock or an open file, say
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [recipe]
    state = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
    return [type(value), *state]


def _function_parts(function: FunctionType) -> dict[str, Any]:
    """A function's code, defaults and attributes, and each outside value that it names."""
    own = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
    return {"code and defaults": own, **reads_of(function)}


def reads_of(function: FunctionType) -> dict[str, Any]:
    """The globals, enclosed values and imports that a function or its inner functions name."""
    enclosed = _enclosed(function)
    reads = {}
    for code in _with_inner(function.__code__):
        instructions = [i for i in dis.get_instructions(code) if i.opname != "EXTENDED_ARG"]
        for position, instruction in enumerate(instructions):
            scope = enclosed if "DEREF" in instruction.opname else function.__globals__
            if instruction.opname in _LOADS and instruction.argval in scope:
                following = instructions[position + 1 :]
                name, value = _narrowed(instruction.argval, scope[instruction.argval], following)
                if value is not os.environ:
                    reads[name] = value
            elif instruction.opname == "IMPORT_NAME":
                reads |= _imported(instruction.argval, code.co_names)
        if {"environ", "getenv"}.intersection(code.co_names):
            keys = [key for key in code.co_consts if isinstance(key, str) and key in os.environ]
            reads |= {f"environ[{key!r}]": os.environ[key] for key in keys}
    return reads


def _narrowed(name: str, value: Any, instructions: list[dis.Instruction]) -> tuple[str, Any]:
    """Follow ``args.scale`` or ``config["scale"]``, so that other entries are free to change."""
    if len(instructions) > 1 and instructions[0].opname in _ATTRIBUTE_LOADS:
        key = instructions[0].argval
        entry = inspect.getattr_static(value, key, _ABSENT)
        if isinstance(value, ModuleType) and not is_users(value):
            usable = isinstance(entry, _DATA)  # the library's own code is known by name
        else:  # a method or property may read any part of its object
            usable = isinstance(value, ModuleType) or not hasattr(entry, "__get__")
        if entry is not _ABSENT and usable:
            return _narrowed(f"{name}.{key}", entry, instructions[1:])
    elif [i.opname for i in instructions[:2]] == ["LOAD_CONST", "BINARY_SUBSCR"]:
        key = instructions[0].argval
        if isinstance(value, dict) and isinstance(key, str) and key in value:
            return _narrowed(f"{name}[{key!r}]", value[key], instructions[2:])
    return name, value


def _imported(name: str, wanted: tuple[str, ...]) -> dict[str, Any]:
    """What a function takes from a module of the user's that it imports in its own body."""
    with suppress(ImportError, ValueError):
        if is_users(module := importlib.import_module(name)):
            return {f"{name}.{key}": vars(module)[key] for key in wanted if key in vars(module)}
    return {}


def _enclosed(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
