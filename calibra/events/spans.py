"""When a shift of a known shape begins and ends, and how sure that is.

With `g` the shape, `P` the precision and `e` the departures, each instant gives a score `gᵀ P e`
and an information `gᵀ P g`. Over a span the shift is their ratio (a generalised likelihood ratio
test: Basseville and Nikiforov, Detection of Abrupt Changes, 1993). Ordinary departures last for
hours, so the variance of a span's mean is measured on the scores themselves, scale by scale.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.events.record import Span

_QUANTILE = 0.4  # of the steps' sizes; an event's own edges spoil the higher ones
_NORMAL_QUANTILE = 0.5244  # that quantile of the size of a standard normal variable
_FEWEST_BLOCKS = 8  # of the longest scale at which the variance is measured
FEWEST_DAYS_OUTSIDE = 2.5  # outside a span, for those alone to show the noise
_LEAST_VARIANCE = 0.1  # of what the precision expects, so that exact readings gain finitely
_LENGTH_RATIO = 1.2  # between the lengths that are scanned; refining finds those between
_SHORTEST = 2  # instants, since one alone may be an outlier
_THE_SAME = 0.6  # of the longer of two spans; if they share more, they are one shift
_ENDED = 16.0  # the gain by which a span must be better off ending, and not lasting


class Shift(NamedTuple):
    span: Span
    size: float
    gain: float


class Evidence:
    """The scores and the information of one shape of shift, or of several in columns."""

    def __init__(self, score: Floats, information: Floats, per_day: int) -> None:
        self._score, self._information = (
            one.reshape(len(score), -1) for one in (score, information)
        )
        self._count, self._per_day = len(score), per_day
        self._total_score, self._total_information = map(_running, (self._score, self._information))

    def of_shape(self, shape: int) -> "Evidence":
        """Return the evidence of one of its columns."""
        return Evidence(self._score[:, shape], self._information[:, shape], self._per_day)

    def distinct_share(self, lengths: Ints | int) -> Floats:
        """Return the share of a span's information that is left once the usual day is removed."""
        days, (whole, part) = self._count / self._per_day, np.divmod(lengths / self._per_day, 1)
        left = part * (whole + 1) * (1 - (whole + 1) / days) + (1 - part) * whole * (
            1 - whole / days
        )
        return np.asarray(np.maximum(left / (whole + part), 0.02))

    def persistence(self, lengths: Ints) -> Floats:
        """Return (lengths, shapes): a mean's variance, over that for independent unit noise.

        It is the sum of the Haar variances of its own scale and of all longer ones (Percival, On
        estimation of the wavelet variance, 1995).
        """
        total = self._total_score
        scales = 2 ** np.arange(max(int(np.log2(self._count / _FEWEST_BLOCKS)), 0) + 1)
        variances = []
        for scale in scales:
            sums, weights = (one[scale:] - one[:-scale] for one in (total, self._total_information))
            means = sums / np.where(weights > 1e-12, weights, np.nan)
            spread = np.sqrt(scale / np.maximum(self._total_information[-1] / self._count, 1e-300))
            steps = np.sort(
                np.abs(means[scale:] - means[:-scale]) * np.sqrt(scale) / spread, axis=0
            )
            place = (_QUANTILE * np.isfinite(steps).sum(axis=0)).astype(int)
            usual = np.nan_to_num(np.take_along_axis(steps, place[None], 0)[0]) / _NORMAL_QUANTILE
            variances.append(np.maximum(usual**2 / 4, _LEAST_VARIANCE / 2 / scale))
        variances[-1] = 2 * variances[-1]
        of_means = np.cumsum(variances[::-1], axis=0)[::-1]
        place = np.interp(np.log(lengths), np.log(scales), np.arange(len(scales)))
        below, share = place.astype(int), (place % 1)[:, None]
        above = np.minimum(below + 1, len(scales) - 1)
        return np.asarray(
            lengths[:, None] * of_means[below] ** (1 - share) * of_means[above] ** share
        )

    @cached_property
    def _usual_persistence(self) -> Floats:
        """It is for every length, and at most the median, since a shape's own may be an event's."""
        persistence = self.persistence(np.arange(1, self._count + 1))
        return np.asarray(np.minimum(persistence, np.median(persistence, axis=1, keepdims=True)))

    def _between(self, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
        """Return the sizes and the gains as (spans, shapes), were the noise independent."""
        score, information = (
            one[ends] - one[starts] for one in (self._total_score, self._total_information)
        )
        information = information * self.distinct_share(ends - starts)[:, None]
        size = score / np.maximum(information, 1e-300) * (information > 1e-12)
        return size, size * score

    def scanned(self, least: Floats, barred: list[Span], lengths: range) -> list[Shift]:
        """Return each shape's best span of such a length, of those that shift by `least`."""
        starts, ends = _spans(self._count, lengths)
        if not len(starts):
            return []
        size, gain = self._between(starts, ends)
        gain *= (np.abs(size) >= least) / self._usual_persistence[ends - starts - 1]
        for span in barred:
            gain[is_the_same((starts, ends), span)] = 0.0
        return [
            Shift((int(starts[best]), int(ends[best])), size[best, shape], gain[best, shape])
            for shape, best in enumerate(gain.argmax(axis=0))
        ]

    def refined(self, span: Span) -> Shift:
        """Return one shape's shift, with each edge of the span moved to where it suits best."""
        (start, end), count = span, self._count
        sign = np.sign(self._between(*np.array([span]).T)[0].item())

        def gains(starts: Ints | int, ends: Ints | int) -> Floats:
            size, gain = self._between(*np.broadcast_arrays(np.atleast_1d(starts), ends))
            return np.asarray((gain * (size * sign > 0))[:, 0])

        for _ in range(2):
            starts = np.arange(max(2 * start - end - _SHORTEST, 0), max(end - 1, 1))
            start = int(starts[gains(starts, end).argmax()])
            ends = np.arange(start + _SHORTEST, 2 * end - start + _SHORTEST).clip(max=count)
            end = int(ends[gains(start, ends).argmax()])
        if 0 < (rest := count - end) < end - start:
            lost = (gains(start, end) - gains(start, count)).item()
            if rest <= _SHORTEST or lost < _ENDED * self.persistence_without((start, end), rest):
                end = count
        return self.within((start, end))

    def within(self, span: Span) -> Shift:
        """Return one shape's shift in just this span."""
        size, gain = (one.item() for one in self._between(*np.array([span]).T))
        return Shift(span, size, gain / self.persistence_without(span))

    def persistence_without(self, span: Span, length: int | None = None) -> float:
        """Return one shape's persistence without the shift, at the span's length or another."""
        place = np.arange(self._count)
        slot, is_inside = place % self._per_day, (place >= span[0]) & (place < span[1])
        size = self._between(*np.array([span]).T)[0]
        shape = is_inside - (np.bincount(slot, is_inside) / np.bincount(slot))[slot]
        left = self._score - size * shape[:, None] * self._information
        is_used = (
            ~is_inside if (~is_inside).sum() >= FEWEST_DAYS_OUTSIDE * self._per_day else place >= 0
        )
        totals, counts = np.bincount(slot, left[:, 0] * is_used), np.bincount(slot, is_used)
        left -= (totals / np.maximum(counts, 1))[slot, None]
        rest = Evidence(left[is_used], self._information[is_used], self._per_day)
        return float(rest.persistence(np.array([length or span[1] - span[0]])).item())


@lru_cache(maxsize=2)
def _spans(count: int, lengths: range) -> Ints:
    """Return the starts and the ends of the spans to scan, among so many instants."""
    steps = np.arange(np.log(count / _SHORTEST) / np.log(_LENGTH_RATIO))
    spans = [
        (start, start + length)
        for length in np.unique((_SHORTEST * _LENGTH_RATIO**steps).astype(int)).tolist()
        if length in lengths
        for start in range(0, count - length, max(length // 8, 1))
    ]
    spans += [(count - length, count) for length in lengths if _SHORTEST <= length < count]
    return np.array(spans, dtype=int).reshape(-1, 2).T


def is_the_same(spans: Span | tuple[Ints, Ints], other: Span) -> Bools:
    """Return whether each of some spans is nearly the other."""
    shared = np.minimum(spans[1], other[1]) - np.maximum(spans[0], other[0])
    return np.asarray(shared > _THE_SAME * np.maximum(spans[1] - spans[0], other[1] - other[0]))


def _running(values: Floats) -> Floats:
    return np.concatenate([np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)])
