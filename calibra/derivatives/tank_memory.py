"""Carry derivatives through time, in the tanks and in the timing of switches.

EPANET advances each tank by `V' = V + Q Δt`. Let `dV` be its area `A` times the derivative of its
level. With `τ` the derivative of an instant's time,

    dV' = dV + (dQ − Q dA / A) Δt + Q (τ' − τ)

`τ'` is 0 where the clock ends a step. Where a tank ends it, by reaching a control's level or its
own limit, that tank's `dV'` must be that of the level, which gives `τ'`. A rule is checked only
at intervals, so its true timing is a staircase; the same formula gives the staircase's slope.

Between tanks that are close together the explicit step is unstable: EPANET's levels chatter about
their balance, and the exact derivative grows without limit. Such modes are stepped to their
balance, which gives the derivative of the level about which the chatter happens.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from calibra.arrays import Bools, Floats, Ints
from calibra.compiled import compiled
from calibra.hydraulics.run import Run
from calibra.network.model import Tank
from calibra.network.units import FOOT

_AT_LIMIT = 1e-6  # in the model's unit of length; levels that are closer differ only by rounding
_RULE_TOLERANCE = 1e-3  # by which EPANET takes a level to have reached a rule's
_CLOCK = -1  # ends a step at a time that nothing moves
_FULL_STEP = -2  # ends one as much later as it began


class _Trigger(NamedTuple):
    """A level at which a step ends: a threshold, or the tank's top or bottom."""

    tank: int  # among the free ones
    level: float
    latest: float  # s after it is reached
    moved: Floats  # its derivative


class _Steps(NamedTuple):
    """What the run alone decides. Arrays have a row for each instant, and most a column a tank."""

    area: Floats
    inflow: Floats  # in volume a second
    elapsed: Floats  # until the next instant
    is_given: Bools  # its level
    is_at_a_limit: Bools  # on arrival
    is_pulled: Bools  # to a reading, after its arrival
    ending: Ints  # what ends the step to the next instant: a trigger, `_CLOCK` or `_FULL_STEP`


class _Moves(NamedTuple):
    """What the directions move. Arrays have a column for each."""

    first_level: Floats
    widening: Floats  # of the area, relative
    trigger: Floats  # each one's level
    trigger_tank: Ints


class Carried(NamedTuple):
    """Derivatives at each of some instants."""

    head: Floats  # (instants, tanks, directions), without any change of a tank's floor
    head_on_arrival: Floats  # before any reset, and with that change
    time: Floats  # (instants, directions): τ


class TankMemory:
    """The derivatives of the free tanks' levels, carried through a run from its first instant."""

    def __init__(self, run: Run, columns: int, directions: Mapping[str, csr_array]) -> None:
        network, self._run = run.network, run
        held = run.scenario.imposed("level")
        tanks = [tank for tank in network.tanks if tank.node not in held]
        self.nodes = np.array([tank.node for tank in tanks], dtype=int)
        self._levels = run.head.take(self.nodes, axis=1) - network.elevation[self.nodes]
        self._volume_per_flow = (
            network.units.cubic_metres_per_second / FOOT**3 * network.units.per_foot**3
        )
        position = {node: i for i, node in enumerate(self.nodes.tolist())}

        def moves(name: str, entries: Ints | list[int]) -> Floats:
            if name not in directions:
                return np.zeros((len(entries), columns))
            return np.asarray(directions[name][entries].toarray())

        self._floors = moves("tank_elevation", self.nodes)
        self._triggers = [
            _Trigger(number, level, 1.0, np.zeros(columns))
            for number, tank in enumerate(tanks)
            for level in (tank.min_level, tank.max_level)
        ]
        for entry, one in enumerate(network.thresholds):
            if (tank := position.get(one.tank)) is not None:
                level = run.properties["control_level"][entry]
                level -= one.is_a_head * network.elevation[one.tank]
                moved = moves("control_level", [entry])[0] - one.is_a_head * self._floors[tank]
                latest = network.times.rule_step if one.by_rule else 1.0
                self._triggers.append(_Trigger(tank, level, latest, moved))
        reset = [position[tank] for tank in run.scenario.series["reset_level"].elements.tolist()]
        self._arrived = self._levels.copy()
        self._arrived[:, reset] = run.arrived
        first_level = np.zeros((len(tanks), columns))
        for node, slot in run.scenario.level_slots.items():
            first_level[position[node]] = moves("start_level", [slot])
        self._moves = _Moves(
            first_level,
            2
            * moves("tank_diameter", self.nodes)
            / run.properties["tank_diameter"][self.nodes, None],
            np.array([one.moved for one in self._triggers]).reshape(len(self._triggers), columns),
            np.array([one.tank for one in self._triggers], dtype=int),
        )
        self._steps = self._steps_of(tanks)
        self._volume, self._time_shift = np.zeros((len(tanks), columns)), np.zeros(columns)

    def carried(self, first: int, inflows: Floats) -> Carried:
        """Step through the next instants, from the row `first`.

        `inflows` is (instants, tanks, directions + tanks): how they follow those, and the heads.
        """
        steps, rows = self._steps, np.arange(first, first + len(inflows))
        per_flow = self._volume_per_flow * steps.elapsed[rows, None, None]
        areas = steps.area[np.minimum(rows + 1, len(steps.area) - 1), None]
        feedback = inflows[:, :, len(self._time_shift) :] * per_flow / areas
        stored = np.ascontiguousarray(_stabilisers(feedback) * per_flow @ inflows)
        head, on_arrival, time = _carry(
            steps, self._moves, first, stored, self._volume, self._time_shift
        )
        return Carried(head, on_arrival + self._floors, time)

    def _steps_of(self, tanks: list[Tank]) -> _Steps:
        run, arrived = self._run, self._arrived
        scenario, clock, times = run.scenario, run.network.times, run.times
        area = np.empty(arrived.shape)
        for number, tank in enumerate(tanks):
            area[:, number] = tank.areas(self._levels[:, number])
        inflow = run.outflow.take(self.nodes, axis=1) * self._volume_per_flow
        elapsed = np.diff(times, append=times[-1])
        on_pattern = (times % clock.pattern_step == 0) & (clock.pattern_start < clock.pattern_step)
        on_clock = on_pattern | (times % clock.report_step == 0) | np.isin(times, scenario.breaks)
        ending = np.full(len(times), _CLOCK)  # a control by time is as the clock
        for step in np.flatnonzero(~on_clock[1:]).tolist():
            if (trigger := self._trigger_reached(step, inflow[step] / area[step + 1])) is not None:
                ending[step] = trigger
            elif elapsed[step] == clock.hydraulic_step:
                ending[step] = _FULL_STEP
        low, high = np.array([(one.min_level, one.max_level) for one in tanks]).reshape(-1, 2).T
        return _Steps(
            area,
            inflow,
            elapsed.astype(float),
            np.outer(times == scenario.begin, np.isin(self.nodes, list(scenario.levels))),
            (arrived <= low + _AT_LIMIT) | (arrived >= high - _AT_LIMIT),
            np.abs(arrived - self._levels) > _AT_LIMIT,
            ending,
        )

    def _trigger_reached(self, index: int, rise: Floats) -> int | None:
        """Return the trigger that ended the step, if one did. `rise` is each level's per second."""
        before, after = self._levels[index], self._arrived[index + 1]
        best = None
        least = np.inf
        for number, trigger in enumerate(self._triggers):
            tank = trigger.tank
            if (trigger.level - before[tank]) * rise[tank] > 0 and after[tank] != before[tank]:
                late = (after[tank] - trigger.level) / rise[tank]
                earliest = -1.0 - _RULE_TOLERANCE / abs(rise[tank])
                if earliest <= late <= trigger.latest and abs(late) < least:
                    best, least = number, abs(late)
        return best


def _stabilisers(feedback: Floats) -> Floats:
    """Return each instant's matrix that scales down the modes which `I + feedback` amplifies."""
    result = np.tile(np.eye(feedback.shape[1]), (len(feedback), 1, 1))
    if (is_strong := np.abs(feedback).sum(axis=1).max(axis=1, initial=0) > 2).any():
        rates, modes = np.linalg.eig(feedback[is_strong])
        gains = np.where(rates.real < -2, 1 / np.maximum(np.abs(rates), 2), 1.0)
        result[is_strong] += ((modes * (gains - 1)[:, None]) @ np.linalg.pinv(modes)).real
    return result


@compiled
def _carry(
    steps: _Steps, moves: _Moves, first: int, stored: Floats, volume: Floats, shift: Floats
) -> tuple[Floats, Floats, Floats]:
    """Advance `volume` and `shift`, given the derivatives of what each step `stored`.

    A tank forgets its past where it is given a level, reaches a limit, or is pulled.
    """
    count, (tanks, columns) = len(stored), volume.shape
    heads, on_arrival = np.empty((count, tanks, columns)), np.empty((count, tanks, columns))
    shifts = np.empty((count, columns))
    for i in range(count):
        now = first + i
        area, inflow, ending = steps.area[now], steps.inflow[now], steps.ending[now]
        for c in range(columns):
            shifts[i, c] = shift[c]
            for tank in range(tanks):
                if steps.is_given[now, tank]:
                    volume[tank, c] = moves.first_level[tank, c] * area[tank]
                if steps.is_at_a_limit[now, tank]:
                    volume[tank, c] = 0.0
                on_arrival[i, tank, c] = volume[tank, c] / area[tank]
                if steps.is_pulled[now, tank]:
                    volume[tank, c] = 0.0
                heads[i, tank, c] = volume[tank, c] / area[tank]
            for tank in range(tanks):
                volume[tank, c] += stored[i, tank, c] - inflow[tank] * shift[c]
                volume[tank, c] -= moves.widening[tank, c] * inflow[tank] * steps.elapsed[now]
                for other in range(tanks):
                    volume[tank, c] += stored[i, tank, columns + other] * heads[i, other, c]
            if ending == _CLOCK:
                shift[c] = 0.0
            elif ending != _FULL_STEP:
                tank = moves.trigger_tank[ending]
                wanted = moves.trigger[ending, c] * steps.area[now + 1, tank]
                shift[c] = (wanted - volume[tank, c]) / inflow[tank]
            for tank in range(tanks):
                volume[tank, c] += inflow[tank] * shift[c]
    return heads, on_arrival, shifts
