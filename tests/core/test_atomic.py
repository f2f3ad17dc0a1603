import signal
from contextlib import suppress

import pytest

from bayesmort.core.atomic import atomic, together


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_results_are_replaced_together_and_leftovers_go(tmp_path):
    for name in ("a", "b", "map", "own", ".a.12345678.part"):
        (tmp_path / name).write_text("old")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt), together(tmp_path, "map") as draft:
        (draft / "a").write_text("new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == before
    (tmp_path / ".unfinished-killed").mkdir()
    with together(tmp_path, "map") as draft:
        (draft / "a").write_text("new")
        (draft / "b").write_text("new")
    assert contents(tmp_path) == {"a": "new", "b": "new", "own": "old"}


def test_a_swallowed_interrupt_still_stops_the_writing(tmp_path):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "file") as draft:
            draft.write_text("half")
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not contents(tmp_path)
