"""Stored formats 2 and 3: a pickle is the one call ``ifsens._storage.load(format, packed)``.

In ``packed``, a list is a list, a dict is a dict, and a tuple is a pair ``(kind, contents)``.
Anything else stands for itself: a number, a string, an array, or an object of the user's.
"""

from __future__ import annotations

import copyreg
import dataclasses
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from sklearn.base import BaseEstimator

from ifsens._storage import format2, frames
from ifsens._storage.kinds import CLASSES, RENAMED_FIELDS, class_of, kind_of_class
from ifsens.common.arguments import defaults_of
from ifsens.errors import InputError

FORMAT = 3
FORMAT_FIELD = "_stored_format"  # in the state of a user's subclass, which has no kind

State = dict[str, Any]
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_ATOMS = {type(None), bool, int, float, str}


def load(version: int, packed: Any) -> Any:
    """Rebuild a pickled object."""
    if version > FORMAT:
        raise newer_format(f"it has stored format {version}, and this release reads up to {FORMAT}")
    return _unpack(format2.upgrade(packed) if version == 2 else packed)


load.__module__ = "ifsens._storage"  # the path in every pickle, of this format and of later ones


def newer_format(sign: str) -> InputError:
    return InputError(f"This pickle was stored by a newer ifsens: {sign}. Upgrade to open it.")


def install() -> None:
    """Make every class that has a kind pickle in this format."""
    for cls in kind_of_class():
        cls.__reduce__ = _reduce  # type: ignore[method-assign, assignment]
        if not issubclass(cls, tuple):
            cls.__copy__ = _copy  # type: ignore[attr-defined]


# Writing


def _reduce(instance: Any) -> tuple[Any, ...]:
    cls = type(instance)
    if cls in kind_of_class():
        # The oldest format that fits: a study's checkpoint knows a setting by this very call.
        packed = _pack(instance)
        return load, (FORMAT if packed[0] in format2.KINDS_CHANGED else 2, packed)
    # A user's subclass is pickled in the usual way, under its own name.
    state = _own_state(instance)
    if isinstance(state, dict):
        state = state | {FORMAT_FIELD: 2}
    return copyreg.__newobj__, (cls,), state  # type: ignore[attr-defined]


def _copy(instance: Any) -> Any:
    """A shallow copy. Without this method, `copy.copy` would pack and unpack the object."""
    duplicate = object.__new__(type(instance))
    _set_attributes(duplicate, _attributes(instance))
    return duplicate


def _pack(value: Any) -> Any:
    cls = type(value)
    if cls in _ATOMS:
        return value
    if cls is list:
        return [_pack(entry) for entry in value]
    if cls is dict:
        if any(isinstance(key, (*frames.TYPES, np.generic)) for key in value):
            return "pairs", [_pack(pair) for pair in value.items()]
        return {key: _pack(entry) for key, entry in value.items()}
    if cls in _COLLECTIONS.values():
        return cls.__name__, [_pack(entry) for entry in value]
    if cls in (np.ndarray, np.memmap):
        if value.dtype == object and value.ndim == 1 and not _ATOMS.issuperset(map(type, value)):
            return "objects", _pack(list(value))
        return _PortableArray.of(value)
    if isinstance(value, np.generic):
        return "numpy scalar", _pack(np.asarray(value))
    if cls in kind_of_class():
        return kind_of_class()[cls], _pack(_stored_fields(value))
    if isinstance(value, frames.TYPES):
        kind, parts = frames.take_apart(value)
        return kind, _pack(parts)
    return value


def _stored_fields(instance: Any) -> State:
    """What is stored of one of our objects: everything but its caches."""
    cls = type(instance)
    if isinstance(instance, tuple):
        return instance._asdict()  # type: ignore[attr-defined]
    state = _own_state(instance)
    if dataclasses.is_dataclass(cls):
        return {f.name: state[f.name] for f in dataclasses.fields(cls) if f.compare}
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }


def _own_state(instance: Any) -> Any:
    """The attributes, or what the class's own ``__getstate__`` makes of them."""
    inherited = getattr(object, "__getstate__", None)  # there from Python 3.11
    if getattr(type(instance), "__getstate__", None) is inherited:
        return _attributes(instance)
    return instance.__getstate__()


def _attributes(instance: Any) -> State:
    slots = getattr(instance, "__slots__", ())
    in_slots = {name: getattr(instance, name) for name in slots if hasattr(instance, name)}
    return in_slots | getattr(instance, "__dict__", {})


class _PortableArray(np.ndarray):
    """A view that pickles as a plain array, by NumPy's public names alone.

    NumPy 2 would name its private module ``numpy._core``, which NumPy 1.25 lacks.
    """

    # One view per array for as long as a pickler holds it, so that a shared array is stored once.
    _views: WeakValueDictionary[int, _PortableArray] = WeakValueDictionary()
    _source: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> _PortableArray:
        view = cls._views.get(id(array))
        if view is None:
            view = cls._views[id(array)] = array.view(cls)
            view._source = array  # keeps its id from being reused
        return view

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        state = np.asarray(self).__reduce__()[2]  # the shape, the dtype and the bytes
        return np.ndarray, (0,), state


# Reading


def _unpack(packed: Any) -> Any:
    cls = type(packed)
    if cls is list:
        return [_unpack(entry) for entry in packed]
    if cls is dict:
        return {key: _unpack(entry) for key, entry in packed.items()}
    if cls is _PortableArray:  # `copy.deepcopy` packs and unpacks without pickling
        return np.asarray(packed)
    if cls is not tuple:
        return packed

    kind, contents = packed[0], _unpack(packed[1])
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](contents)
    if kind == "pairs":
        return dict(contents)
    if kind == "objects":
        return np.fromiter(contents, object, len(contents))
    if kind == "numpy scalar":
        return contents[()]
    if kind in frames.BUILDERS:
        return frames.BUILDERS[kind](**contents)
    if kind not in CLASSES:
        raise newer_format(f"it holds a {kind!r}, which this release does not know")
    return build(kind, contents)


def build(kind: str, state: State) -> Any:
    """An object of today's class for this kind, from its stored fields."""
    cls = class_of(kind)
    if issubclass(cls, tuple):
        return cls(**_todays_fields(kind, state))
    instance: Any = object.__new__(cls)
    fill(instance, kind, state)
    return instance


def fill(instance: Any, kind: str, state: State) -> None:
    """Give a blank object its stored fields, and the defaults of those that were added since."""
    if type(instance) is class_of(kind):
        state = _todays_fields(kind, state)
    else:  # a user's subclass, which may have fields of its own
        state = _renamed(kind, state)
    _set_attributes(instance, _defaults(class_of(kind)) | state)


def _renamed(kind: str, state: State) -> State:
    new_names = RENAMED_FIELDS.get(kind, {})
    pairs = ((new_names.get(name, name), value) for name, value in state.items())
    return {name: value for name, value in pairs if name is not None}


def _todays_fields(kind: str, state: State) -> State:
    """Rename the fields. An unknown one is refused, since to ignore it might change a result."""
    cls = class_of(kind)
    state = _renamed(kind, state)
    if dataclasses.is_dataclass(cls):
        known = [field.name for field in dataclasses.fields(cls)]
    else:
        known = getattr(cls, "_fields", list(state))  # only a record declares its fields
    for name in state:
        if name not in known:
            raise newer_format(f"its {kind!r} has a field {name!r} that this release does not know")
    return state


def _defaults(cls: type) -> State:
    """Those of a dataclass's fields or an estimator's parameters. Class attributes need no help."""
    defaults = {}
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            if field.default is not dataclasses.MISSING:
                defaults[field.name] = field.default
            elif field.default_factory is not dataclasses.MISSING:
                defaults[field.name] = field.default_factory()
    elif issubclass(cls, BaseEstimator):
        defaults = defaults_of(cls)
    return defaults


def _set_attributes(instance: Any, state: State) -> None:
    for name, value in state.items():
        object.__setattr__(instance, name, value)  # most stored classes are frozen
