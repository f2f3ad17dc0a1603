"""Users' code in stored work: it is never stored, only recognised when it is given again."""

import ast
import functools
import hashlib
import inspect
import json
import re
import sysconfig
import textwrap
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import ModelError

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 40
_KEYS = {"code", "compiled", "source"}


@dataclass(frozen=True, eq=False, repr=False)
class Missing:
    """Stands for code that a stored fit needs and was not given. Using it raises an error."""

    mark: Mapping[str, str]
    changed: bool = False

    @property
    def complaint(self) -> str:
        """What is wrong, and the remedy."""
        name = self.mark["code"]
        if self.changed:
            return (
                f"{name}, or a value that it reads, has changed since this fit was saved. "
                "Give `bm.load` the original, or fit the model again."
            )
        return (
            f"This fit uses your own code, {name}, which its file does not hold. "
            f"Open it with bm.load(path, code=[{name}])."
        )

    def __call__(self, *_: Any) -> NoReturn:
        raise ModelError(self.complaint)

    def __repr__(self) -> str:
        return f"{self.mark['code']} ({'changed' if self.changed else 'not given'})"


def name_of(thing: Any) -> str:
    """What users call a function, a class or another object."""
    if isinstance(thing, Missing):
        return thing.mark["code"]
    if isinstance(thing, functools.partial):
        return name_of(thing.func)
    return str(getattr(thing, "__name__", type(thing).__name__)).strip("<>")


def mark(thing: Any) -> dict[str, str]:
    """A name and two digests, which cover the helpers and the values that the code reads.

    Bytecode differs between versions of Python, and source text is not always at hand.
    """
    if isinstance(thing, Missing):
        return dict(thing.mark)
    package = str(getattr(thing, "__module__", "")).partition(".")[0]
    digests = {}
    for form in ("compiled", "source"):
        parts = _Reader(form == "source", package).parts(thing, ())
        digests[form] = hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:32]
    return {"code": name_of(thing)} | digests


def within(spec: Any) -> list[Any]:
    """Everything in a specification that is not a plain value."""
    found: list[Any] = []
    json.dumps(spec, default=found.append)
    return found


def missing_from(spec: Any) -> list[Missing]:
    """The code that a specification lacks."""
    return [each for each in within(spec) if isinstance(each, Missing)]


def recognise(table: dict[str, Any], given: Iterable[Any]) -> Any:
    """The object that a mark stands for, or `Missing`. Other tables pass through."""
    if set(table) != _KEYS:
        return table
    marks = [(thing, mark(thing)) for thing in given]
    for thing, found in marks:
        if found["compiled"] == table["compiled"] or found["source"] == table["source"]:
            return thing
    return Missing(table, any(found["code"] == table["code"] for _, found in marks))


@dataclass(frozen=True)
class _Reader:
    """Takes an object apart into plain values. Libraries' code counts by its name alone."""

    by_source: bool
    package: str

    def parts(self, thing: Any, within: tuple[int, ...]) -> Iterator[Any]:
        if id(thing) not in within and len(within) < _DEEPEST:
            label, contents = self._open(thing)
            yield label
            for each in contents:
                yield from self.parts(each, (*within, id(thing)))

    def _open(self, thing: Any) -> tuple[Any, Iterable[Any]]:
        if isinstance(thing, xr.DataArray | xr.Dataset):
            return "labelled", [thing.to_dict(data="array")]
        if isinstance(thing, pd.DataFrame | pd.Series | pd.Index):
            return pd.DataFrame(thing).to_csv(), ()
        if isinstance(thing, np.ndarray):
            values = thing.tolist() if thing.dtype.kind in "OT" else thing.tobytes()
            return (thing.shape, values), ()
        if isinstance(thing, Mapping):
            return len(thing), [each for pair in thing.items() for each in pair]
        if isinstance(thing, set | frozenset | list | tuple):
            return len(thing), thing if isinstance(thing, list | tuple) else sorted(thing, key=repr)
        if isinstance(thing, functools.partial):
            return "partial", (thing.func, thing.args, thing.keywords)
        if isinstance(thing, types.MethodType):
            return "method", (thing.__func__, thing.__self__)
        if isinstance(thing, property | functools.cached_property):
            return "property", [thing.fget if isinstance(thing, property) else thing.func]
        if isinstance(thing, types.CodeType):
            return (thing.co_code, thing.co_names), thing.co_consts
        if isinstance(thing, types.ModuleType):
            return thing.__name__, ()
        if isinstance(thing, types.FunctionType) and self._is_users(thing):
            return "function", self._function(thing)
        if isinstance(thing, type) and self._is_users(thing):
            return "class", (thing.__bases__, _members(thing))
        if hasattr(thing, "__wrapped__"):
            return "wrapped", [thing.__wrapped__]
        if isinstance(thing, type | types.FunctionType):
            return thing.__qualname__, ()
        if hasattr(thing, "owner") and hasattr(thing, "type"):  # a PyTensor variable
            node = thing.owner
            return (str(node.op), node.inputs) if node else ("", [getattr(thing, "data", None)])
        if getattr(thing, "__dict__", None) and not isinstance(thing, np.ufunc):
            return "object", (type(thing), vars(thing))
        return re.sub(r" at 0x\w+", "", repr(thing)), ()

    def _is_users(self, thing: Any) -> bool:
        module = inspect.getmodule(thing)
        package = str(getattr(thing, "__module__", None) or thing.__name__).partition(".")[0]
        if package in ("bayesmort", "builtins", "pymc", "numpy"):
            return False
        place = str(getattr(module, "__file__", ""))
        return package in (self.package, "__main__") or not place.startswith(_LIBRARIES)

    def _function(self, function: types.FunctionType) -> list[Any]:
        code, names = function.__code__, sorted(_names(function.__code__))
        read = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            read[name] = cell.cell_contents
        for name, module in list(read.items()):
            if isinstance(module, types.ModuleType) and self._is_users(module):
                read |= {f"{name}.{key}": vars(module)[key] for key in names if key in vars(module)}
        body = self.by_source and _source(function)
        return [body or code, function.__defaults__, function.__kwdefaults__, sorted(read.items())]


def _members(kind: type) -> dict[str, Any]:
    """What a class's author wrote, without what Python and `dataclass` add."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("__") or name in ("__call__", "__post_init__")
    }


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _source(function: types.FunctionType) -> str:
    """The text without comments and layout. That of a lambda cannot be told from its line."""
    try:
        parsed = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body[0]
    except (OSError, SyntaxError, IndexError):
        return ""
    is_it = isinstance(parsed, ast.FunctionDef) and parsed.name == function.__code__.co_name
    return ast.unparse(parsed) if is_it else ""
