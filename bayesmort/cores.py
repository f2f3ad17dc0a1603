"""How cores are used: for chains, blocks of draws and fits, and never inside linear algebra."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from bayesmort.errors import BayesmortError

Item = TypeVar("Item")

LIMIT = "BAYESMORT_CORES"
# Larger pieces run one by one: several at once would cost memory and hold up Ctrl-C.
_MOST_VALUES_SIDE_BY_SIDE = 4_000_000
_MOST_THREADS = 8


def usable() -> int:
    """The cores that this process may use; workers of a parallel run are told to use one."""
    asked = os.environ.get(LIMIT, "").strip()
    if not asked:
        from loky import cpu_count

        return cpu_count()
    if not asked.isdecimal() or int(asked) < 1:
        raise BayesmortError(f"{LIMIT} must be a whole number from 1, not {asked!r}.")
    return int(asked)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run linear algebra on one thread: results then do not depend on the number of cores."""
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    with threadpool_limits(1, "blas"):
        yield


def side_by_side(work: Callable[[Item], None], items: Sequence[Item], values: int) -> None:
    """Do independent pieces of NumPy work, each on arrays of about `values` numbers."""
    threads = min(usable(), len(items), _MOST_THREADS)
    if threads < 2 or values > _MOST_VALUES_SIDE_BY_SIDE:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, items))
