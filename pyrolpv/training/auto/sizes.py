"""Choosing n_z and n_p: the smallest that a short search cannot clearly beat with larger ones."""

from collections.abc import Callable, Iterable
from typing import TypeVar

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20)
SCHEDULING = (0, 1, 2, 3, 4, 6)
#: n_p while the order is being chosen.
PROBE_SCHEDULING = 2
# A larger size has to cut the error to this share, and no error counts as below _GOOD_ENOUGH.
_WORTH_IT, _GOOD_ENOUGH = 0.8, 2e-3
_PATIENCE = 3
_Size = TypeVar("_Size")


def smallest_good(errors: dict[_Size, float]) -> _Size:
    """The first key whose error is practically the least."""
    least = max(min(errors.values()), _GOOD_ENOUGH * _WORTH_IT)
    return next(size for size, error in errors.items() if error * _WORTH_IT <= least)


def climb(sizes: Iterable[int], error_at: Callable[[int], float]) -> int:
    """Try growing `sizes` until a few in a row bring nothing, and return the one to take."""
    errors: dict[int, float] = {}
    for size in sizes:
        errors[size] = error_at(size)
        tried = list(errors)
        if (
            errors[size] <= _GOOD_ENOUGH
            or len(tried) - tried.index(smallest_good(errors)) > _PATIENCE
        ):
            break
    return smallest_good(errors)
