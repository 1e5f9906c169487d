"""Sensors whose readings look wrong: offset, drifting or stuck."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats
from calibra.diagnosis.screening import Screen

_WORTH_LISTING = 9.0
_DAY = 86400


@dataclass(frozen=True)
class Suspect:
    sensor: int
    fault: str  # offset, drift or stuck
    size: float  # how much it reads too high; the same a day; the share of readings that are stuck
    gain: float  # in the objective, were the fault allowed for
    stands_out: bool


def _faults(screen: Screen) -> Iterator[tuple[int, str, Floats, float | None]]:
    """Each possible fault: its effect on the readings, and its size if that is known."""
    observations = screen.observations
    for sensor in np.unique(observations.sensor).tolist():
        own = observations.sensor == sensor
        yield sensor, "offset", own * 1.0, None
        time, value, simulated = (
            observations.time[own],
            observations.value[own],
            screen.simulated[own],
        )
        if own.sum() < 6 or not np.ptp(time):
            continue
        yield sensor, "drift", own * (observations.time - time.min()) / _DAY, None
        run = np.cumsum(np.append(True, np.diff(value) != 0))
        longest = run == np.bincount(run).argmax()
        # A pump that is off reads 0 for long.
        is_idle = not value[longest][0] and (np.abs(simulated[longest]) < 1e-6).any()
        if (
            longest.sum() >= max(4, own.sum() / 8)
            and np.ptp(simulated[longest]) > 3 * observations.sigma[own].mean()
            and not is_idle
        ):
            effect = np.zeros(len(own))
            effect[np.flatnonzero(own)[longest]] = (value - simulated)[longest]
            yield sensor, "stuck", effect, float(longest.mean())


def suspect_sensors(screen: Screen) -> list[Suspect]:
    """The fault that suits each doubtful sensor best, the worst sensor first."""
    faults = list(_faults(screen))
    if not faults:
        return []
    distinct = screen.distinct_part(np.stack([effect for _, _, effect, _ in faults], axis=1))
    sizes, gains = screen.best_sizes(distinct)
    best: dict[int, Suspect] = {}
    for column, (sensor, fault, _, share) in enumerate(faults):
        gain, is_stuck = float(gains[column]), share is not None
        # A value that never changes while the model's does speaks for itself.
        if is_stuck or (gain > _WORTH_LISTING and (sensor not in best or gain > best[sensor].gain)):
            clear = is_stuck or screen.stands_out(
                gain, screen.unexplained + sizes[column] * distinct[:, column]
            )
            best[sensor] = Suspect(sensor, fault, share or float(sizes[column]), gain, clear)
    return sorted(best.values(), key=lambda suspect: (suspect.fault != "stuck", -suspect.gain))
