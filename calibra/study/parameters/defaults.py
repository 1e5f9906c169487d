"""The parameters of a study that names none.

Errors in real models are partly shared and partly local: all pipes are older than assumed, one
class more so, and one pipe more still. So each quantity gets factors at several levels, which
multiply. The priors let the data move a shared factor first, and a local one only if they must.
Whatever a boundary or a balance overrides in every scenario is left out, since it cannot act.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calibra.arrays import Bools, Ints, marked
from calibra.hydraulics.scenario import DRIVING
from calibra.inverse.observations import Observations, Sensor
from calibra.inverse.priors import Adaptation
from calibra.network.districts import Districts, regulating_valves
from calibra.network.model import LinkType, Network
from calibra.network.probes import HEAD, PRESSURE, QUALITY
from calibra.network.reactions import is_reactive
from calibra.network.settings import wide_open_valves
from calibra.network.units import HOUR
from calibra.study.scenarios.boundaries import may_be_open
from calibra.study.scenarios.cases import Case
from calibra.study.schema.parameters import ParameterSpec

EDITION = 2  # stored with whatever holds values of these parameters

_MOST_COSTLY_LINKS = 50
_MOST_DISTRICT_PATTERNS = 12
_READINGS_FOR_A_HEIGHT = 6  # fewer cannot tell a logger's height from a loss of head
_HEIGHT_SPREAD = 0.3  # m
_SHUT_VALVE_LOSS = 1e8

_SHARED, _LOCAL = Adaptation(0.5, 2.0, conviction=4), Adaptation(0.5, 3.0, conviction=4)
_HEIGHTS = Adaptation(0.03, 3.0, has_outliers=True)
_SETTINGS = Adaptation(has_outliers=True)
_THROTTLES = Adaptation(has_outliers=True, rests=True)


class Entry(NamedTuple):
    """One entry of the list of parameters."""

    spec: ParameterSpec
    adaptation: Adaptation | None = None


def entry(adaptation: Adaptation | None, kind: str, **keys: object) -> Entry:
    """An entry of the defaults, from the keys that a study would give."""
    return Entry(ParameterSpec.model_validate({"kind": kind} | keys), adaptation)


def surge_allowances(cases: Sequence[Case]) -> Iterator[Entry]:
    """What no real transient is without: an event that is early or late, and more damping."""
    durations = {case.name: case.surge.duration for case in cases if case.surge and case.readings}
    for name, duration in durations.items():
        keys = {"prior": 0.02 * duration, "bounds": [-0.2 * duration, 0.2 * duration]}
        yield entry(None, "event_time", select=[name], **keys)
    if durations:
        yield entry(None, "damping")


class Defaults:
    def __init__(
        self,
        network: Network,
        districts: Districts,
        cases: Sequence[Case],
        coarse: bool,
        readings: Observations,
    ) -> None:
        """`coarse` keeps to the few values that a method without derivatives can search."""
        self._network, self._districts, self._cases = network, districts, cases
        self._coarse = coarse
        # With these, each value costs a run.
        is_large_surge = any(c.surge for c in cases) and network.link_count > _MOST_COSTLY_LINKS
        self._has_only_quality = bool(len(readings)) and bool((readings.quantity == QUALITY).all())
        # Decay says little of the flows, and a tracer much.
        self._is_faint = self._has_only_quality and is_reactive(network)
        self._is_local = not (coarse or is_large_surge or self._has_only_quality)
        self._link_acts = np.any(
            [
                may_be_open(network, case.scenario)
                & ~marked(network.link_count, case.scenario.imposed(*DRIVING))
                for case in cases
            ],
            axis=0,
        )

    def entries(
        self, observations: Observations, sensors: Sequence[Sensor], taken: Collection[str] = ()
    ) -> list[Entry]:
        """`taken` are the valves that the study fits in its own way."""
        is_free = np.array([name not in taken for name in self._network.link_ids])
        entries = [*self._roughness(), *self._demands(), *self._settings(is_free)]
        entries += [*self._wave_speeds(), *surge_allowances(self._cases)]
        if self._is_local and len(observations):
            entries += [*self._throttles(is_free), *self._heights(observations, sensors)]
        return [Entry(one.spec) for one in entries] if self._coarse else entries

    def _links(self, chosen: Bools) -> dict[str, list[str]]:
        return {"ids": [self._network.link_ids[link] for link in np.flatnonzero(chosen)]}

    def _nodes(self, chosen: Bools) -> dict[str, list[str]]:
        return {"ids": [self._network.node_ids[node] for node in np.flatnonzero(chosen)]}

    def _roughness(self) -> Iterator[Entry]:
        network = self._network
        pipes = self._link_acts & (network.link_type <= LinkType.PIPE)
        if not pipes.any() or self._is_faint:
            return
        if not network.properties["roughness"][pipes].any():
            yield entry(
                None, "roughness", group_by="all", mode="value", initial=0.05 / network.units.metres
            )
            return
        wider = 4 if network.options.headloss == "D-W" else 1  # its roughness spans decades
        levels = {"all": 0.15}
        for key in ("diameter", "roughness"):
            classes = len(np.unique(network.properties[key][pipes]))
            if 1 < classes <= min(12 if self._coarse else 100, pipes.sum() / 3):
                levels[key] = 0.08
        for by, prior in (levels | {"each": 0.1} if self._is_local else levels).items():
            how = {"all": None, "each": _LOCAL}.get(by, _SHARED)
            yield entry(
                how, "roughness", select=self._links(pipes), group_by=by, prior=prior * wider
            )

    def _wave_speeds(self) -> Iterator[Entry]:
        network = self._network
        surges = [case.surge for case in self._cases if case.surge and case.readings]
        if surges and len(network.pipes) and all(surge.interpolates for surge in surges):
            yield entry(None, "wave_speed", group_by="all", prior=0.15)
            if 1 < len(np.unique(network.properties["roughness"][network.pipes])) <= 12:
                yield entry(None, "wave_speed", group_by="roughness", prior=0.05)  # as materials

    def _demands(self) -> Iterator[Entry]:
        network, district = self._network, self._districts.of_node
        draws = network.sum_by_node(np.abs(network.properties["demand"])) > 0
        is_free, has_rivals, spans_districts = np.zeros((3, network.node_count), dtype=bool)
        for scenario in (case.scenario for case in self._cases):
            modelled = draws & ~marked(len(draws), scenario.series["demand"].elements)
            unbalanced = modelled.copy()
            # A balance fixes a total, so within one a factor acts only against the others.
            for nodes in (balance.nodes[modelled[balance.nodes]] for balance in scenario.balances):
                unbalanced[nodes] = False
                has_rivals[nodes] |= len(nodes) > 1
                spans_districts[nodes] |= len(np.unique(district[nodes])) > 1
            is_free |= unbalanced
        if is_free.any():
            yield entry(None, "demand", select=self._nodes(is_free), group_by="all", prior=0.15)
        by_district = spans_districts | (is_free & (len(np.unique(district[is_free])) > 1))
        if by_district.any():
            select = self._nodes(by_district)
            yield entry(_SHARED, "demand", select=select, group_by="district", prior=0.1)
        if self._is_local and (is_free | has_rivals).any():
            yield entry(_LOCAL, "demand", select=self._nodes(is_free | has_rivals), prior=0.15)
        if not self._has_only_quality:
            yield from self._patterns(is_free, len(np.unique(district[is_free])))
        elif not (self._is_faint or self._coarse):  # travel times tell of each branch's demand
            customers = (is_free | has_rivals) & (network.mean_demands > 0)
            if 0 < customers.sum() <= _MOST_COSTLY_LINKS:
                yield entry(None, "demand", select=self._nodes(customers), prior=0.15)

    def _patterns(self, nodes: Bools, districts: int) -> Iterator[Entry]:
        step = self._network.times.pattern_step
        longest = max(case.scenario.end - case.scenario.begin for case in self._cases)
        if nodes.any() and longest >= 12 * HOUR and 24 * HOUR % step == 0 and not self._coarse:
            by = "district" if 1 < districts <= _MOST_DISTRICT_PATTERNS else "all"
            cycle = {"step": f"{step * max(HOUR // step, 1)}s", "period": "24h"}
            # Naming the districts keeps these ids from being taken for patterns'.
            select = self._nodes(nodes) | {"district": self._districts.names_of(nodes)}
            yield entry(_LOCAL, "pattern", select=select, group_by=by, prior=0.05, **cycle)

    def _settings(self, is_free: Bools) -> Iterator[Entry]:
        network = self._network
        valves = is_free & self._link_acts & regulating_valves(network) & (network.held_node >= 0)
        if (valves := valves & (network.properties["setting"] > 0)).any():
            yield entry(_SETTINGS, "valve_setting", select=self._links(valves), prior=0.02)

    def _throttles(self, is_free: Bools) -> Iterator[Entry]:
        """A TCV is throttled by its setting, and a valve that stands fully open by its loss."""
        network = self._network
        free = is_free & self._link_acts & ~marked(network.link_count, network.controlled_links)
        is_wide_open = marked(network.link_count, wide_open_valves(network))
        for kind, valves in (
            ("valve_setting", free & (network.link_type == LinkType.TCV) & ~is_wide_open),
            ("minor_loss", free & is_wide_open & (network.link_type != LinkType.GPV)),
        ):
            if valves.any():
                keys = {"mode": "value", "bounds": [0, _SHUT_VALVE_LOSS]}
                yield entry(_THROTTLES, kind, select=self._links(valves), **keys)

    def _heights(self, observations: Observations, sensors: Sequence[Sensor]) -> Iterator[Entry]:
        network = self._network
        fitted = observations.sensor[~observations.held_back & (observations.weight > 0)]
        counts: Ints = np.bincount(fitted, minlength=len(sensors))
        for boundary in (one for case in self._cases for one in case.scenario.boundaries):
            if boundary.sensor >= 0:
                counts[boundary.sensor] += len(boundary.times)
        names = [
            sensor.name
            for sensor, count in zip(sensors, counts, strict=True)
            if sensor.quantity in (PRESSURE, HEAD)
            and sensor.element not in network.tank_at
            and count >= _READINGS_FOR_A_HEIGHT
        ]
        if names:
            spread = _HEIGHT_SPREAD / network.units.metres
            yield entry(_HEIGHTS, "sensor_offset", select={"ids": names}, prior=spread)
