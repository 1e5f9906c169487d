"""Allow for what a district's tanks store, from their measured levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibra.arrays import MAD_TO_SIGMA, Floats
from calibra.field import gaps
from calibra.network.model import Tank
from calibra.network.units import Units

_TOLERATED_NOISE = 0.1  # of the mean demand
_SWITCH = 0.5  # of the mean demand: a change of inflow that only a pump or a valve makes
# Of differenced noise, from four more differences.
_NOISE_PER_MEDIAN = MAD_TO_SIGMA * np.sqrt(2 / 252)


class Logged(NamedTuple):
    times: Floats
    values: Floats


def less_storage(
    units: Units, times: Floats, inflow: Floats, tanks: Sequence[tuple[Tank, Logged]], model: Floats
) -> Floats:
    """The demand from each of `times` to the next, given the net inflow and the model's demand.

    A pump that switches between two samples leaves the inflow anywhere between their values, and
    the demand is then taken from its neighbours, within that range. A level's noise is large once
    it is turned into a flow, so the demand is averaged over as many samples as tame it.
    """
    volume = np.sum([tank.volume(gaps.sampled(*levels, times)) for tank, levels in tanks], axis=0)
    per_volume = units.metres**3 / units.cubic_metres_per_second
    stored = np.append(np.diff(volume) / np.diff(times), np.nan) * per_volume
    demand, following = inflow - stored, np.append(inflow[1:], np.nan) - stored
    if not (is_read := np.isfinite(demand)).any():
        return demand
    shape = model if (model > 0).all() else np.ones(len(times))
    mean = abs(float(demand[is_read].mean())) or 1.0
    is_steady = is_read & ~(np.abs(following - demand) > _SWITCH * mean)
    if is_steady.any():
        mean = abs(float(demand[is_steady].mean())) or 1.0
        guess = shape * np.interp(times, times[is_steady], (demand / shape)[is_steady])
        guess = np.clip(guess, np.fmin(demand, following), np.fmax(demand, following))
        demand = np.where(is_steady, demand, guess)
    demand[-1] = demand[-2] * shape[-1] / shape[-2]
    roughness = np.abs(np.diff(demand, 4))
    if not np.isfinite(roughness).any():
        return demand
    noise = _NOISE_PER_MEDIAN * np.nanmedian(roughness)
    reach = min(round(noise / (_TOLERATED_NOISE * mean) / 2), (len(times) - 1) // 2)
    is_read, window = np.isfinite(demand), np.ones(2 * reach + 1)
    total, expected = (
        np.convolve(np.where(is_read, x, 0), window, "same") for x in (demand, shape)
    )
    return np.where(is_read, shape * total / np.maximum(expected, 1e-300), np.nan)
