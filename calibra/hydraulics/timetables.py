"""What the driven valves and pipes of a run did on a typical day, as commands for a timer."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.hydraulics.headloss import velocity_head
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import DRIVING
from calibra.network.model import LinkType
from calibra.network.units import DAY

Commands = list[tuple[int, str]]  # a model time of day, in order from 0, and what is set then

_SLOT = 900  # s; no timer is finer
_SAME_PRESSURE = 0.15  # m, which a logger can just tell apart
_SAME_FLOW = 0.02  # relative, which is about a meter's accuracy
_SAME_LOSS = 0.15  # relative; a tighter one would follow a throttle closely, with more controls
_TRICKLE = 0.02  # of its largest flow, under which a driven valve counts as shut


def timetables(runs: Sequence[Run]) -> dict[int, Commands]:
    """Return each link's commands, from the first run. A pump with controls is left to them.

    A moment's reading sets a valve only if it is a pressure, and drives that valve in every run.
    """
    run, network = runs[0], runs[0].network
    if run.scenario.is_steady:
        driven = frozenset.intersection(*(one.scenario.imposed("pressure") for one in runs))
        medians = {link: np.median([_settings(one, link)[0] for one in runs]) for link in driven}
        return {link: [(0, f"{value:.5g}")] for link, value in medians.items() if value == value}
    driven = run.scenario.imposed(*DRIVING) | run.varied_settings
    found = {
        link: list(_commands(run, link, _settings(run, link)))
        for link in driven
        if network.link_type[link] not in (LinkType.PUMP, LinkType.GPV)
    }
    for link in run.scenario.imposed("status") - driven - network.controlled_links:
        if commands := _switches(run, link):
            found[link] = commands
    return found


def _is_logged_open(run: Run, link: int) -> Floats:
    """Return 1 at each instant at which the log has the link open, and else 0."""
    statuses = run.scenario.series["status"]
    if link not in statuses.elements:
        return np.ones(len(run.times))
    return 1.0 * (statuses.at(run.times)[:, statuses.elements == link][:, 0] > 0)


def _switches(run: Run, link: int) -> Commands:
    """Return the commands that open and shut a link; none if it stays as the model has it."""
    network, is_open = run.network, _is_logged_open(run, link)
    has_setting = network.link_type[link] >= LinkType.PUMP and network.properties["setting"][link]
    word = f"{network.properties['setting'][link]:.5g}" if has_setting else "OPEN"
    commands = [
        (time, "CLOSED" if command == "CLOSED" else word)
        for time, command in _commands(run, link, np.where(is_open > 0, 1.0, np.nan))
    ]
    as_given = word if network.properties["open"][link] else "CLOSED"
    return [] if commands == [(0, as_given)] else commands


def _settings(run: Run, link: int) -> Floats:
    """Return the setting that a valve had, or that passes its flow, by instant; NaN if shut."""
    network, kind, flow = run.network, run.network.link_type[link], run.flow[:, link]
    if link not in run.scenario.imposed("flow"):
        setting = run.setting[:, network.devices.searchsorted(link)]
        return np.where(_is_logged_open(run, link) > 0, setting, np.nan)
    is_open = np.abs(flow) > _TRICKLE * np.abs(flow).max()
    drop = (run.head[:, network.start[link]] - run.head[:, network.end[link]]) * np.sign(flow)
    if kind in (LinkType.PRV, LinkType.PSV):
        setting = run.pressure[:, network.held_node[link]]
    elif kind == LinkType.TCV:
        per_coefficient = velocity_head(network, run.properties["diameter"][[link]]) * flow**2
        setting = drop / np.where(is_open, per_coefficient, 1.0)
    elif kind == LinkType.PBV:
        setting = drop * network.units.pressure_per_head
    else:
        setting = (
            flow if kind == LinkType.FCV else np.full(len(flow), run.properties["setting"][link])
        )
    return np.where(is_open, np.maximum(setting, 0.0), np.nan)


def _commands(run: Run, link: int, settings: Floats) -> Iterator[tuple[int, str]]:
    """Yield a command for each stretch of the day over which the median setting is steady."""
    times = np.arange(run.times[0], max(run.times[-1], run.times[0] + 1), _SLOT)
    sampled = pd.Series(settings[run.instant(times)])
    by_slot = sampled.groupby(run.scenario.on_the_clock(times) % DAY // _SLOT)
    day = by_slot.median().where(by_slot.count() * 2 >= by_slot.size())
    usual = sampled.median() if sampled.notna().mean() >= 0.5 else np.nan
    values = day.reindex(range(DAY // _SLOT), fill_value=usual).to_numpy()
    first = 0
    for slot in range(1, len(values) + 1):
        level = values[first:slot].mean()
        if slot == len(values) or not _is_same(run, link, level, values[slot]):
            yield first * _SLOT, f"{level:.5g}" if level == level else "CLOSED"
            first = slot


def _is_same(run: Run, link: int, setting: float, other: float) -> bool:
    kind = run.network.link_type[link]
    if kind in (LinkType.PRV, LinkType.PSV, LinkType.PBV):
        relative = 0.0
        absolute = _SAME_PRESSURE * run.network.units.factor("m", "pressure")
    else:
        relative = _SAME_LOSS if kind == LinkType.TCV else _SAME_FLOW
        absolute = 0.0
    return bool(np.isclose(other, setting, relative, absolute, equal_nan=True))
