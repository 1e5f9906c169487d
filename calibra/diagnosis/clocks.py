"""By how much a logger's clock is out, from the shape of its readings against the model's."""

import numpy as np

from calibra.arrays import Floats
from calibra.network.units import HOUR

_NEARLY_AS_GOOD = 1.5  # a ratio of variances; days are alike, so the nearest such lead is taken
_MOST_STEPS_A_READING = 20  # a sparser log is skipped, since its grid would be nearly all gaps


def clock_lead(time: Floats, observed: Floats, simulated: Floats) -> tuple[float, float]:
    """Return the clock's lead in seconds that fits best, and the share of misfit it leaves.

    Misfits are variances, so the logger's height plays no part. Leads are whole sampling
    intervals, up to half the record.
    """
    step = float(np.median(np.diff(time)))
    if step <= 0 or np.ptp(time) / step > _MOST_STEPS_A_READING * len(time):
        return 0.0, 1.0
    place = np.rint((time - time[0]) / step).astype(int)
    is_read, field, model = np.zeros((3, place[-1] + 1))
    is_read[place] = 1.0
    field[place] = observed - observed.mean()
    model[place] = simulated - simulated.mean()
    # These are sums `Σ first[i] second[i − k]`, for each `k` in the order of a Fourier transform.
    size = 2 * len(is_read)
    read, one, other, one_squared, other_squared = np.fft.rfft(
        [is_read, field, model, field**2, model**2], size
    )
    count, difference, squares = np.fft.irfft(
        [
            read * read.conj(),
            one * read.conj() - read * other.conj(),
            one_squared * read.conj() + read * other_squared.conj() - 2 * one * other.conj(),
        ],
        size,
    )
    count = count.round()
    leads = np.fft.fftfreq(len(count), 1 / len(count))[overlaps := count > count[0] / 2]
    mean = difference[overlaps] / count[overlaps]
    variance = np.maximum(squares[overlaps] / count[overlaps] - mean**2, 1e-12)
    good = np.flatnonzero(variance <= _NEARLY_AS_GOOD * variance.min())
    nearest = np.abs(leads[good] - leads[good[np.abs(leads[good]).argmin()]]) * step < 3 * HOUR
    best = good[nearest][variance[good[nearest]].argmin()]
    # Against the same readings unshifted, or a shift would gain by leaving a bad stretch out.
    is_compared = np.isin(place - round(leads[best]), place)
    unshifted = max(float(np.var((observed - simulated)[is_compared])), 1e-12)
    return float(leads[best] * step), float(variance[best] / unshifted)
