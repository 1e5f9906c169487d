"""Make correlated errors independent, where the correlation has low rank within blocks of rows."""

from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints


class _Blocks(NamedTuple):
    """`I − left right`, for each of some blocks of one size."""

    rows: Ints  # (blocks, size)
    left: Floats  # (blocks, size, factors)
    right: Floats  # (blocks, factors, size)


class Whitening:
    """`W`, with `WᵀW` the inverse of the covariance. It starts from independent errors."""

    def __init__(self, scale: Floats) -> None:
        self._scale = scale
        self._stages: list[_Blocks] = []

    def take_out(self, loadings: Floats, block: Ints) -> None:
        """Add errors that the rows of each block share, with these loadings.

        With `U` the loadings as whitened so far, the new stage is `(I + U Uᵀ)^-½ = I − U M Uᵀ`.
        """
        loadings, order = self(loadings), np.argsort(block, kind="stable")
        sizes = np.bincount(block)[block[order]]
        for size in np.unique(sizes):
            rows = order[sizes == size].reshape(-1, size)
            own = loadings[rows]
            strengths, axes = np.linalg.eigh(own.mT @ own)
            root = np.sqrt(1 + np.maximum(strengths, 0))
            middle = axes / (root * (1 + root))[:, None] @ axes.mT
            self._stages.append(_Blocks(rows, own @ middle, own.mT))

    def __call__(self, changes: Floats, weight: Floats | float = 1.0) -> Floats:
        """Return `W` times a vector, or each column of a matrix, once its rows are weighted."""
        precision = changes.dtype
        scale = (self._scale * weight).astype(precision)[:, None]
        result = np.multiply(changes if changes.ndim > 1 else changes[:, None], scale, order="C")
        for rows, left, right in self._stages:
            is_whole = rows.shape[1] == len(result)
            part = result[None] if is_whole else result[rows]
            part -= left.astype(precision) @ (right.astype(precision) @ part)
            if not is_whole:
                result[rows] = part
        return np.asarray(result.reshape(changes.shape))
