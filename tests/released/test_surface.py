"""A program written against a release keeps working. Never regenerate a release's file."""

import json
from pathlib import Path

import pytest
from released import surface

RELEASED = json.loads((Path(__file__).parent / "0.1.0.json").read_text())
FLAGS = RELEASED.pop("flags")


@pytest.mark.parametrize("path", RELEASED)
def test_released_parameters_keep_their_order_and_defaults(path):
    before, now = RELEASED[path] or [], surface.parameters(surface.resolve(path)) or []
    assert set(before) <= set(now)
    ordered = [[each for each in side if " POSITIONAL" in each] for side in (before, now)]
    assert ordered[1][: len(ordered[0])] == ordered[0]
    required = [each for each in now if len(each.split()) == 2 and " VAR_" not in each]
    assert set(required) <= set(before)


def test_released_flags_remain():
    now = surface.flags()
    for command, flags in FLAGS.items():
        assert set(flags) <= set(now[command])
