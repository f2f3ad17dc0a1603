"""Options of terms and models: checked against their annotations, stored as plain JSON."""

import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from functools import cache
from typing import Any, Literal

import numpy as np

from bayesmort.errors import ModelError, unknown

_hints: Any = cache(typing.get_type_hints)


def build(kind: Any, options: Mapping[str, Any], what: str) -> Any:
    """Make a term or a model from named options, refusing unknown and missing ones."""
    known = {field.name: field for field in fields(kind)}
    for key in options:
        if key not in known:
            raise ModelError(f"{what}: " + unknown("key", key, known))
    for key, field in known.items():
        if key not in options and field.default is MISSING:
            raise ModelError(f"{what} needs the key {key!r}.")
    return kind(**options)


def check_types(owner: Any, what: str) -> None:
    """Turn lists into tuples and refuse values that contradict a dataclass's annotations."""
    for field in fields(owner):
        hint, value = _hints(type(owner))[field.name], _frozen(getattr(owner, field.name))
        if not _fits(value, hint) and _fits((value,), hint):
            value = (value,)
        if not _fits(value, hint):
            raise ModelError(f"{what}: {field.name} must be {_wording(hint)}, not {value!r}.")
        object.__setattr__(owner, field.name, value)


def changed(owner: Any) -> list[Field[Any]]:
    """The fields that differ from their defaults."""
    return [f for f in fields(owner) if repr(getattr(owner, f.name)) != repr(f.default)]


def _frozen(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_frozen(item) for item in value)
    return value.item() if isinstance(value, np.generic) else value


def _fits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, each) for each in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if origin is tuple:
        return isinstance(value, tuple) and all(_fits(item, arguments[0]) for item in value)
    if hint in (int, float):
        number = isinstance(value, int | hint) and not isinstance(value, bool)
        return number and bool(np.isfinite(value))
    return hint is Any or isinstance(value, origin or hint)


def _wording(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_wording(each) for each in arguments if each is not types.NoneType)
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin is tuple:
        return f"a list, each item {_wording(arguments[0])}"
    plain = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
    return plain.get(hint, f"a {hint.__name__}")
