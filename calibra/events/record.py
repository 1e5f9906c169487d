"""A logged period as a grid of instants by channels, and its departures from the usual day.

A channel is a sensor's readings less the model's values, or a district's metered demand less the
model's. Whatever the model gets wrong comes back each day, so it is no part of a departure.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calibra.arrays import Bools, Floats, Ints
from calibra.field.gaps import usual_interval
from calibra.hydraulics.run import Run
from calibra.inverse.observations import METER_GAIN, Observations
from calibra.network.units import DAY, HOUR

_FINEST_STEP = 900  # s; a finer grid would time events more closely, and scan more slowly
_MOST_INSTANTS = 1400  # about two weeks at the finest step; a longer record gets a coarser one
_FEWEST_DAYS = 1.9  # with fewer, no time of day can be compared with itself
_FEWEST_READINGS = 24  # of a sensor, under which it shows no usual day
_BACKFITTINGS = 3  # passes that separate the time of day's effect from the pumps'
_FEWEST_IN_A_STATE = 4  # instants, for what is usual then to be known
_WAKING = 5  # o'clock, before which a weekend's demand is like a weekday's
_HARMONICS = 2  # of the day, in what a lasting change does to a channel

Span = tuple[int, int]
"""The first instant, and the one after the last."""


@dataclass(frozen=True, eq=False)
class Record:
    times: Floats  # of the instants, evenly spaced
    slot: Ints  # each instant's place in the day
    values: Floats  # (instants, channels), with NaN for none
    sigma: Floats  # of each channel
    first_row: Ints  # one reading of each sensor's channel; the DMAs' channels follow those
    rows: Ints  # the readings that are in it
    instant: Ints  # of each of those
    channel: Ints

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def per_day(self) -> int:
        return round(DAY / self.step)

    @property
    def sensors(self) -> int:
        return len(self.first_row)

    def inside(self, span: Span) -> Bools:
        """Return a mask of the instants in the span."""
        place = np.arange(len(self.times))
        return np.asarray((place >= span[0]) & (place < span[1]))

    def period(self, span: Span) -> tuple[float, float]:
        """Return the span's start and end in seconds. One that lasts to the end has none."""
        is_over = span[1] < len(self.times)
        return float(self.times[span[0]]), float(self.times[span[1]]) if is_over else np.inf

    def rows_in(self, span: Span, channels: Ints) -> Ints:
        """Return the readings of these channels during the span."""
        return self.rows[self.inside(span)[self.instant] & np.isin(self.channel, channels)]

    def without(self, span: Span, channels: Ints | slice) -> "Record":
        """Return the record with no values of these channels during the span."""
        values = self.values.copy()
        values[span[0] : span[1], channels] = np.nan
        return replace(self, values=values)

    def change(self, span: Span) -> Floats:
        """Return how each channel differs inside the span, smoothed if the span is long."""
        inside, result = self.inside(span), np.zeros(self.values.shape)
        change = self.less_the_usual(self.values, ~inside)[inside]
        if inside.sum() < self.per_day / 2:
            result[inside] = np.nan_to_num(change)
            return result
        phases = np.outer(self.slot[inside] * 2 * np.pi / self.per_day, range(1, _HARMONICS + 1))
        waves = np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])
        normal = np.einsum("ts,ti,tj->sij", np.isfinite(change), waves, waves)
        normal += np.diag([1e-9, *np.ones(2 * _HARMONICS)])
        sizes = np.linalg.solve(normal, (np.nan_to_num(change).T @ waves)[:, :, None])
        result[inside] = waves @ sizes[:, :, 0].T
        return result

    @cached_property
    def departures(self) -> Floats:
        return self.less_the_usual(self.values)

    def less_the_usual(self, values: Floats, is_usual: Bools | None = None) -> Floats:
        """Return the values less their mean at that time of day, over `is_usual` instants.

        They are NaN where there is nothing to compare with.
        """
        known = values if is_usual is None else np.where(is_usual[:, None], values, np.nan)
        return values - means_by(known, self.slot, 2 if is_usual is None else 1)


def means_by(values: Floats, groups: Ints, fewest: int = 1) -> Floats:
    """Return, for each instant, the mean of each column over that instant's group."""
    members = 1.0 * np.equal.outer(np.arange(groups.max() + 1), groups)
    is_known = np.isfinite(values)
    total, count = members @ np.where(is_known, values, 0.0), members @ is_known
    return np.asarray((total / np.where(count >= fewest, count, np.nan))[groups])


def record_of(
    run: Run, readings: Observations, simulated: Floats, rows: Ints, monday: float | None
) -> Record | None:
    """Return one scenario's record, or None if these readings are too few for a usual day."""
    rows = rows[np.bincount(readings.sensor[rows])[readings.sensor[rows]] >= _FEWEST_READINGS]
    times = readings.time[rows]
    if not len(rows) or np.ptp(times) < _FEWEST_DAYS * DAY:
        return None
    _, first, channel = np.unique(readings.sensor[rows], return_index=True, return_inverse=True)
    interval = np.median([usual_interval(times[channel == one]) for one in range(len(first))])
    step = DAY / max(DAY // max(interval, _FINEST_STEP, np.ptp(times) / _MOST_INSTANTS), 1)
    instant = ((times - times.min()) / step + 0.25).astype(int)
    instants = times.min() + step * np.arange(instant.max() + 1)

    residuals = readings.value[rows] - simulated[rows]
    columns = [
        _binned(instant[own], residuals[own], len(instants))
        for own in (channel == one for one in range(len(first)))
    ]
    sigma = list(np.bincount(channel, readings.sigma[rows]) / np.bincount(channel))
    network, scenario = run.network, run.scenario
    for balance in (one for one in scenario.balances if not one.is_lent):
        inside = np.isin(network.demand_node, balance.nodes)
        excess = balance.values - network.total_demand(inside, balance.times)
        place = np.floor((balance.times - times.min()) / step + 0.25).astype(int)
        is_read = (place >= 0) & (place < len(instants)) & ~np.isin(balance.times, balance.gaps)
        columns.append(_binned(place[is_read], excess[is_read], len(instants)))
        sigma.append(METER_GAIN * np.abs(balance.values).mean() + 1e-12)

    slot = np.round(scenario.on_the_clock(instants - times.min() % step) / step).astype(int)
    slot %= round(DAY / step)
    statuses = run.is_open[run.instant(instants)]
    switched = sorted(network.controlled_links | scenario.imposed("status"))
    values = np.column_stack(columns)
    values -= _state_effects(
        values, slot, np.unique(statuses[:, switched], axis=0, return_inverse=True)[1]
    )
    if monday is not None:
        demands = values[:, len(first) :]
        demands -= _weekend_effects(demands, slot, instants - monday)
    return Record(instants, slot, values, np.array(sigma), rows[first], rows, instant, channel)


def _state_effects(values: Floats, slot: Ints, state: Ints) -> Floats:
    """Return the model's median error with each set of pumps running, which no event moves far."""
    table, effects = pd.DataFrame(values), pd.DataFrame(np.zeros(values.shape))
    is_rare = np.bincount(state)[state] < _FEWEST_IN_A_STATE
    for _ in range(_BACKFITTINGS if state.any() else 0):
        left = table - (table - effects).groupby(slot).transform("median")
        effects = left.groupby(state).transform("median").fillna(0.0)
    return np.asarray(np.where(is_rare[:, None] & state.any(), np.nan, effects))


def _weekend_effects(demands: Floats, slot: Ints, times: Floats) -> Floats:
    """Return how the waking hours of a weekend differ, given the nights on either side.

    Its nights are like any other, so what changes in those too, as a burst does, is no part of it.
    """
    hour, day = (times % DAY // HOUR).astype(int), (times // DAY).astype(int)
    is_off, is_night = pd.Series((day % 7 >= 5) & (hour >= _WAKING)), pd.Series(hour < _WAKING)
    table = pd.DataFrame(demands)
    left = table - table.groupby(slot).transform("median")
    nights = left.where(is_night, axis=0).groupby(day).median()
    table -= (nights + nights.shift(-1).fillna(nights)).fillna(0.0).loc[day].to_numpy() / 2
    left = table - table.mask(is_off, axis=0).groupby(slot).transform("median")
    effects = left.where(is_off, axis=0).groupby(hour).transform("mean")
    return np.asarray(effects.where(is_off, axis=0).fillna(0.0))


def _binned(instant: Ints, values: Floats, size: int) -> Floats:
    count = np.bincount(instant, minlength=size)
    return np.asarray(np.bincount(instant, values, size) / np.where(count, count, np.nan))
