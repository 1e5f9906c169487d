"""Errors that sensors see together, as when the day's demand differs from the model's.

At one instant, the residuals of a scenario's sensors, each scaled to unit variance, are `L f + e`:
a few factors `f` that all share, and each sensor's own noise, of variance `ψ`. A factor counts if
its eigenvalue is beyond what independent series would give by chance (Marchenko and Pastur). All
work is on one instant's few factors, so it grows in step with the readings.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibra.arrays import Bools, Floats, Ints
from calibra.inverse.observations import Observations

_MOST_FACTORS, _FEWEST_INSTANTS, _SWEEPS = 12, 12, 30
_LEAST_OWN = 0.005  # of a sensor's variance
_ROGUE, _MOST_ROGUES = 6.0, 2  # spreads; at one instant


@dataclass(frozen=True)
class SharedErrors:
    """Of one scenario. Its readings lie on a grid of instants and sensors."""

    rows: Ints
    instant: Ints
    sensor: Ints
    mean: Floats  # a sensor: its constant
    spread: Floats  # a sensor
    loadings: Floats  # (sensors, factors)
    own: Floats  # a sensor: the share of its variance that no other sees

    def given_the_others(self, residuals: Floats, is_sound: Bools) -> Floats:
        """The expected residual by instant and sensor, from the other sensors' at that instant.

        A sensor that the others contradict is not believed, so it cannot spoil their estimates.
        """
        rows = self.rows[sound := is_sound[self.rows]]
        at, column = self.instant[sound], self.sensor[sound]
        grid, weight = np.zeros((2, self.instant.max() + 1, len(self.own)))
        grid[at, column] = (residuals[rows] - self.mean[column]) / self.spread[column]
        weight[at, column] = 1 / self.own[column]
        expected, surprise = self._conditioned(grid, weight)
        for _ in range(_MOST_ROGUES):
            odd = np.flatnonzero(surprise.max(axis=1) > _ROGUE)
            weight[odd, surprise[odd].argmax(axis=1)] = 0.0
            expected[odd], surprise[odd] = self._conditioned(grid[odd], weight[odd])
        return np.asarray(self.mean + self.spread * expected)

    def gaps(self) -> tuple[Ints, Ints]:
        """The instants and sensors with no reading, of sensors that are read at most instants."""
        is_read = np.zeros((self.instant.max() + 1, len(self.own)), dtype=bool)
        is_read[self.instant, self.sensor] = True
        steps = pd.Series(self.instant).groupby(self.sensor).diff().groupby(self.sensor).median()
        instant, sensor = np.nonzero(~is_read & (steps == 1).to_numpy())
        return instant, sensor

    def _conditioned(self, grid: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Each value from the others of its instant, and by how many spreads it misses that."""
        loadings, count = self.loadings, self.loadings.shape[1]
        outer = np.einsum("sk,sl->skl", loadings, loadings).reshape(len(loadings), count**2)
        precision = np.eye(count) + (weight @ outer).reshape(len(grid), count, count)
        covariance = np.linalg.inv(precision)
        fitted = np.einsum("tkl,tl->tk", covariance, (grid * weight) @ loadings) @ loadings.T
        kept = 1 - weight * (covariance.reshape(len(grid), count**2) @ outer.T)
        miss = (grid - fitted) / kept
        return grid - miss, np.abs(miss) * np.sqrt(weight * kept)


def shared_errors(readings: Observations, residuals: Floats, used: Bools) -> Iterator[SharedErrors]:
    """For each scenario, as the `used` readings show them."""
    for experiment in np.unique(readings.experiment):
        rows = np.flatnonzero(readings.experiment == experiment)
        sensor = np.unique(readings.sensor[rows], return_inverse=True)[1]
        instant, size = _instants(readings.time[rows], sensor), sensor.max() + 1
        at, column, values = instant[used[rows]], sensor[used[rows]], residuals[rows][used[rows]]
        count = np.bincount(column, minlength=size)
        is_long = count >= _FEWEST_INSTANTS
        mean = np.bincount(column, values, size) / np.maximum(count, 1) * is_long
        values = (values - mean[column]) * is_long[column]
        spread = np.sqrt(np.bincount(column, values**2, size) / np.maximum(count, 1)) + 1e-12
        grid = np.zeros((instant.max() + 1, size))
        grid[at, column] = values / spread[column]
        yield SharedErrors(rows, instant, sensor, mean, spread, *_factors(grid))


def _instants(time: Floats, sensor: Ints) -> Ints:
    """Loggers seldom sample together, so readings within the usual interval are one instant."""
    steps = np.diff(time)[sensor[1:] == sensor[:-1]]
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    return np.unique(np.floor((time - time.min()) / step + 0.5), return_inverse=True)[1]


def _factors(grid: Floats) -> tuple[Floats, Floats]:
    """Loadings and own shares, by the fixed point of maximum-likelihood factor analysis."""
    lengths = np.linalg.norm(grid, axis=0)
    unshared, loadings = np.ones(len(lengths)), np.zeros((len(lengths), 0))
    sensors, instants = np.count_nonzero(lengths), np.count_nonzero(grid.any(axis=1))
    if sensors < 2:
        return loadings, unshared
    # Over the instants at which both were read, or a gap would pass for a sensor's own noise.
    is_read = 1.0 * (grid != 0)
    squares, together = (grid**2).T @ is_read, is_read.T @ is_read
    correlation = grid.T @ grid / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    correlation *= together >= _FEWEST_INSTANTS
    by_chance = (1 + np.sqrt(sensors / instants)) ** 2
    most = min(_MOST_FACTORS, int(sensors) // 2)
    for _ in range(_SWEEPS):
        sizes, axes = np.linalg.eigh(correlation / np.sqrt(np.outer(unshared, unshared)))
        chosen = np.flatnonzero(sizes > by_chance)[-most:]
        loadings = np.sqrt(unshared)[:, None] * axes[:, chosen] * np.sqrt(sizes[chosen] - 1)
        earlier, unshared = unshared, np.maximum(1 - (loadings**2).sum(axis=1), _LEAST_OWN)
        if np.abs(np.log(unshared / earlier)).max() < 0.01:
            break
    return loadings, unshared
