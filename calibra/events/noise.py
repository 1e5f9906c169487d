"""The ordinary scatter of a record's departures, which a change must stand out from.

It has the error model's form: a few shared factors, and each channel's own noise. But it is taken
robustly, since an event would else pass for noise, and it knows that nights are quieter than days.
"""

import numpy as np
import pandas as pd

from calibra.arrays import MAD_TO_SIGMA, Floats, Ints
from calibra.events.record import Record, Span, means_by
from calibra.uncertainty.factors import shared_factors

_LEAST_SCATTER = 0.2  # of a sigma, which exact readings would else not have
_WANDER = 1.0  # sigmas: what a logger's zero does over days, which quick noise does not show
_CLIPPED_AT = 4.0  # standard deviations, so that an event adds little to the noise
_PARTS_OF_THE_DAY = 8  # each has its own scatter; more would leave too few readings in each
_QUIETEST = 0.25  # of a channel's scatter, so that no time of day gets too much weight


class Precision:
    """The inverse of the noise's covariance at each instant, among the channels that were read."""

    def __init__(self, record: Record, sample: Floats) -> None:
        """`sample` is as the record's departures would be with no event."""
        least, sizes = _LEAST_SCATTER * record.sigma, np.abs(sample)
        usual = np.fmax(MAD_TO_SIGMA * _medians(sizes), least)
        squares = np.minimum(sizes, _CLIPPED_AT * usual) ** 2
        self.scatter = np.sqrt(means_by(squares, record.slot * _PARTS_OF_THE_DAY // record.per_day))
        self.scatter = np.fmax(self.scatter, np.maximum(_QUIETEST * usual, least))
        standard = np.nan_to_num(sample / self.scatter).clip(-_CLIPPED_AT, _CLIPPED_AT)
        loadings, own = shared_factors(standard * (usual > least))

        self.factors = self.scatter[:, :, None] * loadings  # (instants, channels, factors)
        variance = own * self.scatter**2 + (_WANDER * record.sigma) ** 2
        self._departures, self.weight = record.departures, np.isfinite(record.departures) / variance
        self._shared = _shared(self.weight, self.factors)
        self.scores, self.diagonal = _evidence(self.weight, self._shared, self._departures)

    def among(self, channels: slice) -> tuple[Floats, Floats]:
        """Return the score and the information of a shift in each of these channels, read alone."""
        weight = self.weight[:, channels]
        shared = _shared(weight, self.factors[:, channels])
        return _evidence(weight, shared, self._departures[:, channels])

    def each_alone(self) -> tuple[Floats, Floats]:
        """Return the score and the information of each channel by itself.

        The channels are kept apart because a change in the network may be taken for a factor.
        """
        weight = self.weight / (1 + self.weight * _squared_lengths(self.factors))
        return weight * np.nan_to_num(self._departures), weight

    def along(self, course: Floats) -> tuple[Floats, Floats]:
        """Return each instant's score and information for a shift with this course."""
        weighted = _applied(self.weight, self._shared, course)
        return (course * self.scores).sum(axis=1), (course * weighted).sum(axis=1)

    def summed(self, instants: Ints) -> Floats:
        """Return the precision matrix, summed over these instants."""
        shared, own = self._shared[instants], self.weight[instants].sum(axis=0)
        return np.asarray(np.diag(own) - np.tensordot(shared, shared, ((0, 2), (0, 2))))

    def most_gain(self, span: Span) -> float:
        """Return the gain of a constant shift of every channel, were the noise independent."""
        total, weight = self.scores[slice(*span)].sum(axis=0), self.summed(np.arange(*span))
        scale = np.sqrt(np.maximum(weight.diagonal(), 1e-300))
        sizes = np.linalg.lstsq(weight / np.outer(scale, scale), total / scale)[0]
        return float(total / scale @ sizes)


def _medians(values: Floats) -> Floats:
    """Return each column's median without its gaps, or NaN if it has only those."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    middle = np.maximum([(count - 1) // 2, count // 2], 0)
    return np.asarray(np.take_along_axis(ordered, middle, axis=0).mean(axis=0))


def _shared(weight: Floats, factors: Floats) -> Floats:
    """Return the `S` in each instant's precision `diag(weight) − S Sᵀ`, by Woodbury's identity."""
    # Instants with the same weights have the same factors, and there are few kinds of them.
    kinds = pd.factorize(np.array([row.tobytes() for row in weight], dtype=object))[0]
    first = np.unique(kinds, return_index=True)[1]
    weight, factors = weight[first], factors[first]
    pulls = weight[:, :, None] * factors
    inner = np.eye(factors.shape[2]) + pulls.transpose(0, 2, 1) @ factors
    return np.asarray(pulls @ np.linalg.inv(np.linalg.cholesky(inner)).mT)[kinds]


def _evidence(weight: Floats, shared: Floats, departures: Floats) -> tuple[Floats, Floats]:
    return _applied(weight, shared, departures), weight - _squared_lengths(shared)


def _squared_lengths(factors: Floats) -> Floats:
    return np.asarray(np.einsum("tsk,tsk->ts", factors, factors))


def _applied(weight: Floats, shared: Floats, values: Floats) -> Floats:
    known = np.nan_to_num(values)
    seen = known[:, None, :] @ shared
    return np.asarray(weight * known - (shared @ seen.transpose(0, 2, 1))[:, :, 0])
