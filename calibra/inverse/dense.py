"""Dense linear algebra on large matrices, in pieces that the cores share."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from calibra.arrays import Floats
from calibra.cores import in_blocks, in_parallel
from calibra.errors import SimulationError

_BLOCK_ENTRIES = 400_000  # a few megabytes, so that a block fits a processor's cache
_FEWEST_COLUMNS = 256  # of a block, under which BLAS is slow
_TRIANGLE_ROWS = 130  # of a strip, whose zeros are skipped


def positive_root(matrix: Floats) -> Floats:
    """Return the lower Cholesky factor of a matrix that is positive definite but for rounding.

    A sensor at a node that is cut off has derivatives a billion times the others'.
    """
    for nudge in (0.0, 1e-14, 1e-11, 1e-8, 1e-4):
        nudged = matrix + np.diag(nudge * matrix.diagonal()) if nudge else matrix
        root, failure = dpotrf(nudged.T, lower=True)
        if not failure and np.isfinite(root.diagonal()).all():
            return np.asarray(root)
    raise SimulationError(
        "the derivatives are not finite. Run calibra check to look for the cause."
    )


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system, by Cholesky's factors."""
    return np.asarray(dpotrs(positive_root(matrix), right, lower=True)[0]) if len(right) else right


def inverse_root(matrix: Floats) -> Floats:
    """Return the inverse of `positive_root`."""
    root = positive_root(matrix)
    return np.asarray(dtrtri(root, lower=True, overwrite_c=True)[0]) if len(root) else root


def by_columns(
    function: Callable[[Floats], Floats], matrix: Floats, may_overwrite: bool = False
) -> Floats:
    """Return a linear map of each column, in blocks that fit a cache and that the cores share."""
    width = max(_BLOCK_ENTRIES // max(len(matrix), 1), _FEWEST_COLUMNS)
    if matrix.ndim == 1 or matrix.shape[1] <= width:
        return function(matrix)
    blocks = in_blocks(matrix.shape[1], width)
    shape = function(matrix[:, :1])
    is_alike = may_overwrite and (len(shape), shape.dtype) == (len(matrix), matrix.dtype)
    result = matrix if is_alike else np.empty((len(shape), matrix.shape[1]), shape.dtype)

    def fill(block: slice) -> None:
        result[:, block] = function(matrix[:, block])

    list(in_parallel(fill, blocks))
    return result


def gram(rows: Floats) -> Floats:
    """Return `rows rowsᵀ`, worked out in two halves for two cores."""
    if rows.size <= _BLOCK_ENTRIES:
        return np.asarray(rows @ rows.T)
    first, second = in_parallel(lambda half: half @ half.T, np.array_split(rows, 2, axis=1))
    first += second
    return np.asarray(first)


def lower_times(lower: Floats, right: Floats) -> Floats:
    """Return a triangular matrix times `right`. Unlike SciPy's solver, it frees Python's lock."""
    return by_columns(partial(_by_strips, lower), right)


def _by_strips(lower: Floats, right: Floats) -> Floats:
    result = np.empty(right.shape, np.result_type(lower, right))
    for rows in in_blocks(len(lower), _TRIANGLE_ROWS):
        np.matmul(lower[rows, : rows.stop], right[: rows.stop], out=result[rows])
    return result


def column_squares(matrix: Floats) -> Floats:
    """Return the squared length of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix), dtype=float)
