"""A rolling window: the last hours of growing data files, placed in the model's own cycle.

Model time 0 is moved on by whole cycles of the patterns, to the last one before the window. So
patterns and timed controls stand as they do at the window's wall-clock start, with no edit to the
model. Tanks and pumps start as they were measured.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import lcm
from zoneinfo import ZoneInfo

import numpy as np

from calibra.errors import InputError, listed
from calibra.field.clock import DATED_FROM, FIRST_MONDAY, Clock
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import Network
from calibra.study.measurements import Measured

_DAY = 86400
_LONGEST_CYCLE = 400 * _DAY
_SILENT_SHARE = 0.25  # of the window, after which a sensor is stale


@dataclass(frozen=True)
class Window:
    shift: float  # of model time 0, from the scenario's start
    begin: int
    end: int
    dates: tuple[dt.datetime, dt.datetime] | None


def usual_start(network: Network) -> dt.datetime:
    """With no start given, patterns are taken to begin on a Monday."""
    return FIRST_MONDAY + dt.timedelta(seconds=network.times.clock_start)


def _has_timers(network: Network) -> bool:
    rows = (*network.text.rows("CONTROLS"), *network.text.rows("RULES"))
    return any(token.upper() == "TIME" for row in rows for token in row.tokens)


def _cycle(network: Network) -> int:
    used = np.concatenate([network.demand_pattern, network.head_pattern, network.speed_pattern])
    lengths = np.diff(network.pattern_offsets)[np.unique(used[used >= 0])]
    cycle = _DAY
    for period in [
        _has_timers(network) * network.times.duration,
        *lengths * network.times.pattern_step,
    ]:
        if period and lcm(cycle, int(period)) <= _LONGEST_CYCLE:
            cycle = lcm(cycle, int(period))
    return cycle


def place_window(
    network: Network, clock: Clock, length: float, series: Sequence[Measured], has_start: bool
) -> Window:
    ends = [
        own.series.times[-1] for own in series if own.series.times is not None and len(own.series)
    ]
    if not ends:
        raise InputError("a window needs observations with times.")
    last = float(np.ceil(max(ends)))
    first, dates, wall = max(last - length, 0.0), None, 0.0
    if last <= 0:
        raise InputError("all the readings are from before start.")
    if clock.start and (has_start or last > DATED_FROM):
        zone = ZoneInfo(clock.timezone) if clock.timezone else clock.start.tzinfo
        start = clock.start.replace(tzinfo=clock.start.tzinfo or zone)
        early, late = (
            (start.astimezone(dt.UTC) + span).astimezone(zone) if zone else start + span
            for span in (dt.timedelta(seconds=first), dt.timedelta(seconds=last))
        )
        # People keep to the wall clock when it moves for summer.
        dates, wall = (
            (early, late),
            (early.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds() - first,
        )
    begin = round(first + wall) % _cycle(network)
    return Window(first - begin, begin, begin + round(last - first), dates)


def shifted(measured: Measured, shift: float) -> Measured:
    times = measured.series.times
    return (
        measured
        if times is None
        else replace(measured, series=replace(measured.series, times=times - shift))
    )


def as_measured(network: Network, scenario: Scenario, series: Sequence[Measured]) -> Scenario:
    """The scenario, starting from the levels and pump statuses read at its beginning."""
    levels, running, reach = {}, {}, 0.1 * (scenario.end - scenario.begin)
    for own in series:
        times, values, element = own.series.times, own.series.values, own.element
        if times is None or not len(times) or np.abs(times - scenario.begin).min() > reach:
            continue
        if own.quantity in ("level", "head") and element in network.tank_at:
            floor = network.elevation[element] * (own.quantity == "head")
            levels[element] = float(np.interp(scenario.begin, times, values)) - floor
        elif (
            own.quantity == "flow"
            and element in network.pumps
            and element in network.controlled_links
        ):
            running[element] = bool(
                values[np.abs(times - scenario.begin).argmin()] > 0.1 * np.abs(values).max()
            )
    for link in scenario.imposed("status", "setting"):
        running.pop(link, None)
    # A day is enough to bring the controls that go by the clock to their state.
    lead_in_from = 0 if _has_timers(network) else max(scenario.begin // _DAY - 1, 0) * _DAY
    return replace(scenario, levels=levels, first_status=running, lead_in_from=lead_in_from)


def staleness(
    network: Network, window: Window, scenario: Scenario, series: Sequence[Measured], limit: float
) -> Iterator[str]:
    if window.dates:
        newest = window.dates[1]
        age = (dt.datetime.now(newest.tzinfo) - newest).total_seconds()
        if age > limit:
            yield (
                f"The data are stale: the newest reading is from {newest:%Y-%m-%d %H:%M}, "
                f"{age / _DAY:.1f} days ago."
            )
    recent = window.end - _SILENT_SHARE * (window.end - window.begin)
    if silent := [
        own.series.name
        for own in series
        if own.series.times is not None and not (own.series.times > recent).any()
    ]:
        yield f"Stale sensors, with no reading in the last quarter of the window: {listed(silent)}."
    if unknown := network.tank_at.keys() - scenario.levels.keys() - scenario.imposed("level"):
        names = listed(network.node_ids[node] for node in sorted(unknown))
        yield f"No level was read at the window's start for {names}, so the model's own is used."
