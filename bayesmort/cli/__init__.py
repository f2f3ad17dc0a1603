"""The command line. Each command's module has `add(commands)` and imports its work late."""

import argparse
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bayesmort import __version__
from bayesmort.errors import BayesmortError

_COMMANDS = ("demo", "check", "fit", "monitor", "places", "backtest", "sensitivity", "download")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    main_parser = argparse.ArgumentParser(
        prog="bayesmort", description="Excess deaths with posterior intervals."
    )
    main_parser.add_argument("--version", action="version", version=f"bayesmort {__version__}")
    commands = main_parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        import_module(f"{__name__}.{name}").add(commands)
    return main_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    arguments = parser().parse_args(argv, argparse.Namespace(argv=argv))
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return int(arguments.run(arguments) or 0)
        except (BayesmortError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 128 + signal.SIGINT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
