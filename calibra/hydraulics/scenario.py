"""What is asked of a run: its period, and the conditions imposed on it."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TypeVar

import numpy as np

from calibra.arrays import Bools, Floats, Ints, Seconds, When
from calibra.network.model import Times

Time = TypeVar("Time", int, Ints, Floats)

IMPOSED_ON_NODES = ("head", "level", "reset_level", "demand", "quality")
DRIVING = ("setting", "pressure", "flow")  # these take the place of a link's own setting
IMPOSED_ON_LINKS = ("status", *DRIVING)
_LINEAR = ("head", "level", "pressure", "quality")


@dataclass(frozen=True, eq=False)
class Boundary:
    """A measured series imposed on one element. The first and last samples hold outside it.

    A `head` is a reservoir's, and a `pressure` is that which a PRV or a PSV holds. Those, levels
    and qualities are linear between samples; the others hold until the next. Under a
    `reset_level` the tank follows its own flows, and is reset to within `slack` of each sample.
    """

    quantity: str
    element: int
    times: Floats
    values: Floats
    sensor: int = -1  # the logger whose height is added to a head or a pressure, if there is one
    slack: float = 0.0
    held_between: tuple[float, float] = (np.inf, -np.inf)  # a reset to a level there has no slack


@dataclass(frozen=True, eq=False)
class Balance:
    """Junctions that together draw a metered flow, leakage included."""

    nodes: Ints
    times: Floats
    values: Floats
    is_lent: bool = False  # by another scenario, whose meters did not see this one's hydrants
    gaps: Floats = field(default_factory=lambda: np.zeros(0))  # times at which it was filled in


class Timetable:
    """Many series, each with times of its own, looked up together."""

    def __init__(self, series: Sequence[Boundary | Balance], is_linear: bool = False) -> None:
        counts = np.array([len(one.times) for one in series], dtype=int)
        self._last = np.cumsum(counts) - 1
        self._first, self._is_linear = self._last - counts + 1, is_linear
        self._times = np.concatenate([np.zeros(0), *(one.times for one in series)])
        self._values = np.concatenate([np.zeros(0), *(one.values for one in series)])
        # Laid end to end in time, so that one search serves them all.
        self._shifts = np.arange(len(series)) * (np.ptp(np.append(self._times, 0.0)) + 1)
        self._end_to_end = self._times + np.repeat(self._shifts, counts)

    def _sample_before(self, time: Seconds) -> Ints:
        found = self._end_to_end.searchsorted(time + self._shifts, side="right") - 1
        return np.asarray(np.minimum(np.maximum(found, self._first), self._last))

    def is_sampled_at(self, time: When) -> Bools:
        """Return whether each series has a sample at just that time."""
        time = np.asarray(time)[..., None]
        return np.asarray(self._times[self._sample_before(time)] == time)

    def at(self, time: When) -> Floats:
        """Return each series' value at `time`."""
        time = np.asarray(time)[..., None]
        before = self._sample_before(time)
        if not self._is_linear:
            return self._values[before]
        after = np.minimum(before + 1, self._last)
        interval = np.maximum(self._times[after] - self._times[before], 1e-9)
        weight = np.clip((time - self._times[before]) / interval, 0.0, 1.0)
        return np.asarray((1 - weight) * self._values[before] + weight * self._values[after])


class Imposed(Timetable):
    """All the boundaries of one quantity."""

    def __init__(self, boundaries: Sequence[Boundary], quantity: str) -> None:
        chosen = [boundary for boundary in boundaries if boundary.quantity == quantity]
        super().__init__(chosen, quantity in _LINEAR)
        self.elements = np.array([boundary.element for boundary in chosen], dtype=int)
        self.sensors = np.array([boundary.sensor for boundary in chosen], dtype=int)
        self._slacks = np.array([boundary.slack for boundary in chosen])
        self._held_between = np.array([one.held_between for one in chosen]).reshape(-1, 2).T

    def slacks(self, levels: Floats) -> Floats:
        """Return each reset's slack, when its sample is at this level."""
        low, high = self._held_between
        return np.asarray(self._slacks * ~((levels > low) & (levels < high)))

    def __len__(self) -> int:
        return len(self.elements)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A period of model time, in seconds. It is steady if `begin` equals `end`.

    The model runs from time 0 as it stands, to bring tanks and controls to their state at `begin`.
    `extra_demand`, `status` and `balances` hold from then on, and `levels` and `first_status` are
    set then. Boundaries hold throughout.
    """

    begin: int = 0
    end: int = 0
    lead_in: bool = True  # False starts a steady scenario from the file's levels and statuses
    extra_demand: Mapping[int, float] = field(default_factory=dict)
    status: Mapping[int, bool] = field(default_factory=dict)  # True is open
    levels: Mapping[int, float] = field(default_factory=dict)
    boundaries: tuple[Boundary, ...] = ()
    first_status: Mapping[int, bool] = field(default_factory=dict)  # controls may change it
    lead_in_from: int = 0
    balances: tuple[Balance, ...] = ()
    level_slots: Mapping[int, int] = field(default_factory=dict)  # by tank, into `start_level`
    clock_changes: tuple[tuple[int, int], ...] = ()  # when the wall clock moves, and by how much
    timer_period: int = 0  # after which controls AT TIME repeat; 0 if they do not
    shoots: bool = False  # a tank is read as it arrives, before it is reset

    @property
    def is_steady(self) -> bool:
        return self.begin == self.end

    def begins(self, other: "Scenario") -> bool:
        """Return whether this is the `other` scenario, or that one with an earlier end."""
        names = (one.name for one in fields(self) if one.name != "end")
        return self.end <= other.end and all(getattr(self, n) is getattr(other, n) for n in names)

    @cached_property
    def series(self) -> dict[str, Imposed]:
        """The boundaries, by quantity."""
        quantities = (*IMPOSED_ON_NODES, *IMPOSED_ON_LINKS)
        return {quantity: Imposed(self.boundaries, quantity) for quantity in quantities}

    @property
    def measured_tanks(self) -> frozenset[int]:
        """The tanks that are held at their measured levels, or are reset to them."""
        return self.imposed("level", "reset_level")

    def imposed(self, *quantities: str) -> frozenset[int]:
        """Return the elements on which any of these quantities is imposed."""
        return frozenset(e for name in quantities for e in self.series[name].elements.tolist())

    def on_the_clock(self, time: Time) -> Time:
        """Return the model time whose patterns and controls hold; they keep to the wall clock."""
        moved = time
        for when, change in self.clock_changes:
            moved = moved + change * (time >= when)
        return moved

    def report_times(self, times: Times) -> Ints:
        """Return the .inp's report times within the scenario, and its end, in seconds."""
        first = times.report_start if times.report_start <= self.end else 0
        regular = np.arange(first, self.end, times.report_step)
        return np.append(regular[regular >= self.begin], self.end)

    @cached_property
    def breaks(self) -> Ints:
        """The times at which a step must end, in order."""
        samples = [one.times for one in self.boundaries if one.quantity != "quality"]
        samples += [one.times for one in self.balances]
        changes = [when for when, _ in self.clock_changes]
        times = np.unique(np.concatenate([[self.begin, self.end, *changes], *samples]))
        return times[(times >= 0) & (times <= self.end)].astype(int)

    @cached_property
    def _break_list(self) -> list[int]:
        return list(self.breaks.tolist())

    def regular_times(self, times: Times, first: int) -> Ints:
        """Return the times (s) from `first` at which steps end, if the clock alone decides."""
        steps = {times.hydraulic_step, times.report_step, times.pattern_step}
        found = np.unique(
            np.concatenate(
                [[first], self.breaks, *(np.arange(0, self.end, step) for step in steps)]
            )
        )
        return np.asarray(found[found >= first])

    def next_stop(self, time: int, times: Times) -> int:
        """Return the time (s) at which a step ends, unless a tank or a control ends it sooner.

        EPANET leaves PATTERN START out of the time to the next period, and so does this.
        """
        clock = self.on_the_clock(time)
        steps = [
            self._break_list[bisect_right(self._break_list, time)] - time,
            times.hydraulic_step,
            times.report_step - time % times.report_step,
            (times.pattern_period(clock) + 1) * times.pattern_step - clock,
        ]
        if self.timer_period:
            steps.append(self.timer_period - clock % self.timer_period)
        return time + min(steps)

    def clock_steps(self, times: Times) -> Ints:
        """Return the times (s) of the steps from `begin`, where no tank or control adds one."""
        if times not in self._clock_steps:
            steps = [self.begin]
            while steps[-1] < self.end:
                steps.append(self.next_stop(steps[-1], times))
            self._clock_steps[times] = np.array(steps)
        return self._clock_steps[times]

    @cached_property
    def _clock_steps(self) -> dict[Times, Ints]:
        return {}
