"""The covariance of all the readings' errors, `C = U Uᵀ`, without ever forming it.

Each sensor's own noise and each shared factor is a first-order autoregression in time.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, vstack

from calibra.arrays import Floats, Ints
from calibra.compiled import compiled
from calibra.uncertainty.shared_errors import SharedErrors


class Colouring:
    """Applies `Uᵀ` to rows that arrive in time order, block after block.

    `own` gives the part of each block. `shared` gives the rest, once all have passed.
    """

    def __init__(
        self, series: Ints, correlation: Floats, size: Floats, shared: Sequence[SharedErrors]
    ) -> None:
        """`size` is each reading's spread, and `correlation` that with the next of its series."""
        self._series, self._correlation, self._size = series, correlation, size.copy()
        sums, links = [coo_array((0, len(size)))], [np.zeros(0)]
        for part in shared:
            instants = part.instant.max() + 1
            for loading in part.loadings.T:
                entries = size[part.rows] * loading[part.sensor], (part.instant, part.rows)
                sums.append(coo_array(entries, (instants, len(size))))
                links.append(np.append(np.full(instants - 1, np.median(correlation[part.rows])), 0))
            self._size[part.rows] *= np.sqrt(part.own[part.sensor])
        self._by_factor, self._factor_correlation = vstack(sums).tocsc(), np.concatenate(links)
        self._carried = self._summed = np.zeros((0, 0))

    def own(self, rows: Ints, block: Floats) -> Floats:
        """The rows of `Uᵀ block` that stand for each sensor's own noise."""
        if not len(self._carried):
            self._carried = np.zeros((self._series.max() + 1, block.shape[1]))
            self._summed = np.zeros((self._by_factor.shape[0], block.shape[1]))
        part = self._by_factor[:, rows].tocsr()
        touched = np.flatnonzero(np.diff(part.indptr))
        self._summed[touched] += part[touched] @ block
        return _filtered(
            block, self._series[rows], self._correlation[rows], self._size[rows], self._carried
        )

    def shared(self) -> Floats:
        """Those that stand for the shared factors."""
        count, columns = self._summed.shape
        one_series, carried = np.zeros(count, dtype=np.int64), np.zeros((1, columns))
        return _filtered(
            self._summed, one_series, self._factor_correlation, np.ones(count), carried
        )


@compiled
def _filtered(
    block: Floats, series: Ints, correlation: Floats, size: Floats, carried: Floats
) -> Floats:
    result = np.zeros(block.shape)
    for i in range(len(block)):
        if size[i] > 0:
            rho, carry = correlation[i], carried[series[i]]
            fresh = np.sqrt(1 - rho * rho)
            for c in range(len(carry)):
                total = size[i] * block[i, c] + carry[c]
                result[i, c], carry[c] = fresh * total, rho * total
    return result
