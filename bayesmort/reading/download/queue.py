"""Eurostat answers a large request with a ticket, and prepares the data meanwhile."""

import re
import time
from pathlib import Path

from bayesmort.errors import DataError
from bayesmort.reading.download import transfer
from bayesmort.reading.files.unpacking import unpacked

POLL_SECONDS = 5.0
PATIENCE_SECONDS = 900.0
_WAITING = ("SUBMITTED", "PROCESSING")


def collect(reply: Path, service: str, timeout: float, label: str | None) -> None:
    """If `reply` holds a ticket, wait for its data and put them in its place."""
    ticket = re.search(r"<(?:\w+:)?queued\b.*?<(?:\w+:)?id>\s*([\w-]+)", _xml(reply), re.DOTALL)
    if ticket is None:
        return
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        transfer.fetch(f"{service}/1.0/async/status/{ticket[1]}", reply, timeout)
        found = re.search(r"status>\s*([A-Z_]+)\s*<", _xml(reply))
        status = found[1] if found else "unreadable"
        if status == "AVAILABLE":
            return transfer.fetch(f"{service}/1.0/async/data/{ticket[1]}", reply, timeout, label)
        if status not in _WAITING:
            raise DataError(
                f"Eurostat queued the request, whose status is now {status}. Repeat it."
            )
        if time.monotonic() > deadline:
            raise transfer.UnreachableError(
                f"Eurostat has not finished the request in {PATIENCE_SECONDS / 60:g} minutes. "
                "Try again later."
            )
        time.sleep(POLL_SECONDS)


def _xml(reply: Path) -> str:
    head = unpacked(reply)[:10_000].decode(errors="replace").lstrip("\ufeff \r\n")
    return head if head.startswith("<") else ""
