"""Ctrl-C that is always heard.

Python raises it wherever it happens to be. A finaliser or a callback from C cannot pass it on, so
there it is printed as a traceback, or not at all, and the program carries on.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Time for the finaliser to have ended. If the next try meets another, it is repeated again.
_PAUSE = 0.02


@contextmanager
def at_the_latest(*, also_at_once: bool) -> Iterator[None]:
    """Raise a Ctrl-C at the block's end, unless it has ended the block already."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    heard = []

    def remember(*arguments: Any) -> None:
        heard.append(arguments)
        if also_at_once:
            usual(*arguments)

    signal.signal(signal.SIGINT, remember)
    try:
        with _if_swallowed(lambda: None):
            yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if heard and (not also_at_once or usual is signal.default_int_handler):
        usual(*heard[0])


@contextmanager
def repeated() -> Iterator[None]:
    """Send a Ctrl-C again if a finaliser swallowed it."""
    timers: list[threading.Timer] = []

    def again() -> None:
        timers.append(threading.Timer(_PAUSE, signal.raise_signal, [signal.SIGINT]))
        timers[-1].start()

    try:
        with _if_swallowed(again):
            yield
    finally:
        for timer in timers:
            timer.cancel()


@contextmanager
def _if_swallowed(act: Callable[[], None]) -> Iterator[None]:
    usual = sys.unraisablehook

    def hook(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            act()
        else:
            usual(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
