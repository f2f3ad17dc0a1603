"""Describe the public names. Run on a release, this prints the file that the tests hold it to."""

import inspect
import json
from importlib import import_module

_WHOLE = ["", ".terms", ".plots", ".datasets", ".errors", ".data.covariates"]
_SINGLE = """cli:main data.population:calibrate data.resampling:weeks_to_months data.panel:findings
data.summing:merged data.summing:summed data.regions:GERMAN_STATES"""


def parameters(thing):
    """Each parameter as its name, kind and default; None for what has no signature."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        " ".join(
            [each.name, each.kind.name] + [repr(each.default)] * (each.default is not each.empty)
        )
        for each in found
    ]


def resolve(path):
    module, _, names = path.partition(":")
    thing = import_module(module)
    for name in names.split("."):
        fields = getattr(thing, "__dataclass_fields__", {})
        thing = fields[name] if name in fields else getattr(thing, name)
    return thing


def paths():
    for module in (import_module(f"bayesmort{name}") for name in _WHOLE):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                yield f"{module.__name__}:{name}"
    yield from (f"bayesmort.{path}" for path in _SINGLE.split())
    for kind in ("Fit", "Model"):
        found = resolve(f"bayesmort:{kind}")
        for name in sorted({*dir(found), *found.__dataclass_fields__}):
            if not name.startswith("_"):
                yield f"bayesmort:{kind}.{name}"


def flags():
    """Each command's options."""
    commands = import_module("bayesmort.cli").parser()._subparsers._group_actions[0].choices
    return {name: sorted(command._option_string_actions) for name, command in commands.items()}


if __name__ == "__main__":
    rows = {path: parameters(resolve(path)) for path in paths()} | {"flags": flags()}
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}")
