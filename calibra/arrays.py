"""Names for the array types that cross package boundaries, and a few helpers."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_ | np.str_]
Records = NDArray[np.void]  # with named fields, as compiled code takes them
Seconds = Floats | Ints  # EPANET's own times are whole
When = float | Seconds  # one time, or many; what is found at each of many is a row
Samples = tuple[Floats, Floats]  # of a regression: (rows, inputs) and (rows, outputs)

MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation, over its median deviation
Z95 = 1.959964  # standard deviations either side that hold 95 % of a normal distribution


def scattered(count: int) -> Floats:
    """Return a priority for each of `count` times, whose lowest few are evenly spread.

    Multiples of the golden ratio never fall into step with the day, as every n-th time would.
    """
    return np.arange(count) * 0.6180339887 % 1


def marked(count: int, chosen: Iterable[int] | Ints) -> Bools:
    """Return a mask of `count` entries, which is true at the `chosen` ones."""
    mask = np.zeros(count, dtype=bool)
    mask[chosen if isinstance(chosen, np.ndarray) else list(chosen)] = True
    return mask


def stretches(rows: Ints, keys: Ints) -> list[Ints]:
    """Return `rows`, cut wherever their `keys` change.

    >>> [part.tolist() for part in stretches(np.arange(4), np.array([7, 7, 2, 7]))]
    [[0, 1], [2], [3]]
    """
    return np.split(rows, np.flatnonzero(np.diff(keys)) + 1) if len(rows) else []


def sums_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Return the sum of each of `count` groups, for a vector of values or for each row of them.

    >>> sums_by(np.array([0, 2, 0]), np.array([[1.0, 2, 3], [4, 5, 6]]), 3).tolist()
    [[4.0, 0.0, 2.0], [10.0, 0.0, 5.0]]
    """
    if values.ndim == 1:
        return np.asarray(np.bincount(groups, values, count), dtype=float)
    places = groups + count * np.arange(len(values))[:, None]
    return sums_by(places.ravel(), values.ravel(), count * len(values)).reshape(len(values), count)
