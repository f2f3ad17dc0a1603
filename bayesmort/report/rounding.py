"""Figures with no more digits than their intervals support."""

import math


def rounded(value: float, lower: float, upper: float, digits: int = 0) -> list[str]:
    """An estimate and its bounds as text, to the second digit of half the interval's width.

    `digits` is the most decimals to show.
    """
    margin = (upper - lower) / 2
    if not math.isfinite(margin):  # as for a percentage of a baseline that may be zero
        margin = abs(value)
    places = min(digits, 1 - _magnitude(margin)) if 0 < margin < math.inf else digits
    return [_text(each, places, digits) for each in (value, lower, upper)]


def _text(value: float, places: int, digits: int) -> str:
    if not math.isfinite(value):
        return "no limit" if math.isinf(value) else "unknown"
    if value and not round(value, places):  # zero would hide on which side it lies
        places = min(digits, -_magnitude(value))
    return f"{round(value, places):z,.{max(places, 0)}f}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))
