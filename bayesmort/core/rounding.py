"""Dropping digits that are only noise, so that draws take little room on disk."""

import numpy as np

_MANTISSA = 23


def to_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """Single-precision values with a relative error of at most 2^-(bits + 1)."""
    dropped = _MANTISSA - bits
    whole = np.array(values, np.float32).view(np.uint32)
    whole += 1 << (dropped - 1)
    whole &= ~np.uint32((1 << dropped) - 1)
    return np.where(np.isnan(values), np.float32("nan"), whole.view(np.float32))
