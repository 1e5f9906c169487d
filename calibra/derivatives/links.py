"""The slope of each link's head loss at some instants, and how its setting moves it."""

from functools import cached_property

import numpy as np

from calibra.arrays import Bools, Floats, Ints, marked
from calibra.epanet.codes import State
from calibra.hydraulics.headloss import PipeLaw, power_curve, valve_capacity, velocity_head
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import DRIVING
from calibra.network.model import LinkType, curve_slopes
from calibra.network.settings import pumps_scaled_by_curve

# These are EPANET's limits on a link's slope, in ft per cfs.
_CLOSED_SLOPE = 1e8  # of a closed link, so that it passes next to no flow
_LEAST_SLOPE = 1e-7  # keeps a link with no flow from having an infinite conductance
_OPEN_VALVE_SLOPE = 1e-6  # of an open valve with no minor loss


class LinkLaws:
    """What the instants of one run have in common."""

    def __init__(self, run: Run) -> None:
        self.run, network = run, run.network
        self.pipes = PipeLaw(network, run.properties, network.pipes)
        sized = np.where(network.link_type == LinkType.PUMP, 1.0, run.properties["diameter"])
        self.velocity_head = velocity_head(network, sized)
        self.unit = network.units.per_foot / network.units.per_cfs
        self.follows_heads = ~marked(network.link_count, run.scenario.series["flow"].elements)
        self.minor_slope = (2 * run.properties["minor_loss"] * self.velocity_head)[network.pipes]
        self.devices = _Devices(self)

    def at(self, instants: Ints) -> "LinkSlopes":
        """Return the links' slopes at those rows of the run."""
        return LinkSlopes(self, instants)


class LinkSlopes:
    """Arrays are (instants, links). Those that few parameters need are made when asked for."""

    def __init__(self, laws: LinkLaws, instants: Ints) -> None:
        run, pipes, devices = laws.run, laws.run.network.pipes, laws.devices
        self._laws, self._instants = laws, instants
        self._is_open = run.is_open[instants] & laws.follows_heads
        self.flow = run.flow[instants]
        flow = self.flow.take(pipes, axis=1)
        self.friction = laws.pipes.at(flow)  # a pipe
        slope = np.maximum(
            self.friction.slope + laws.minor_slope * np.abs(flow), _LEAST_SLOPE * laws.unit
        )
        slope[~self._is_open.take(pipes, axis=1)] = _CLOSED_SLOPE * laws.unit
        self.conductance = self._with_devices(0.0, devices.conductance)  # flow for a unit of loss
        self.conductance[:, pipes] = 1 / slope
        self.regulates = self._with_devices(0.0, devices.regulates) > 0  # an active PRV or PSV
        # Each pump is forced so by a relative change of its curve's heads, or of its flows.
        self.by_log_head = devices.by_log_head[instants]
        self.by_log_flow = devices.by_log_flow[instants]

    def _with_devices(self, of_pipes: Floats | Bools | float, of_devices: Floats | Bools) -> Floats:
        values = np.full(self._is_open.shape, of_pipes, dtype=float)
        values[:, self._laws.devices.links] = of_devices[self._instants]
        return values

    @cached_property
    def minor(self) -> Floats:
        """The minor-loss coefficient in force."""
        return self._with_devices(self._laws.run.properties["minor_loss"], self._laws.devices.minor)

    @cached_property
    def has_minor(self) -> Bools:
        """Whether the link's own coefficient acts."""
        return self._with_devices(self._is_open, self._laws.devices.has_minor) > 0

    @cached_property
    def loss_per_coefficient(self) -> Floats:
        return np.asarray(self._laws.velocity_head * self.flow * np.abs(self.flow))

    @cached_property
    def by_setting(self) -> Floats:
        """The link's forcing, for a unit of its fitted setting."""
        return self._with_devices(0.0, self._laws.devices.by_setting)


class _Devices:
    """Pumps and valves are few and intricate, so arrays are (instants, devices), made at once."""

    def __init__(self, laws: LinkLaws) -> None:
        self._run = run = laws.run
        network, setting, unit = run.network, run.setting, laws.unit
        self.links = links = network.devices
        kind, per_head = network.link_type[links], network.units.pressure_per_head
        flow, is_open = run.flow[:, links], run.is_open[:, links] & laws.follows_heads[links]
        per_flow = laws.velocity_head[links] * np.abs(flow)
        per_coefficient = per_flow * flow
        self.minor = np.tile(run.properties["minor_loss"][links], (len(flow), 1))

        is_active = is_open & (run.status[:, links] == State.ACTIVE)
        self.regulates = is_active & np.isin(kind, (LinkType.PRV, LinkType.PSV))
        limits = is_active & (kind == LinkType.FCV)
        breaks = (kind == LinkType.PBV) & (
            setting / per_head > self.minor * np.abs(per_coefficient)
        )
        throttles = (kind == LinkType.TCV) & (is_active | (setting > 0))
        has_curve = np.isin(kind, (LinkType.PUMP, LinkType.GPV))
        self.has_minor = is_open & ~(has_curve | self.regulates | limits | breaks | throttles)

        slope = np.maximum(2 * setting * per_flow * throttles, _OPEN_VALVE_SLOPE * unit)
        loss_by_setting = per_coefficient * throttles + breaks / per_head
        gain = run.head[:, network.end[links]] - run.head[:, network.start[links]]
        speed = np.where(is_open & (setting > 0), setting, 1.0)
        size = np.maximum(np.abs(flow), 1e-12)
        for k in np.flatnonzero(has_curve):
            slope[:, k] = self._curve_slope(
                links[k], size[:, k], speed[:, k], gain[:, k], slope[:, k]
            )
        pumps = kind == LinkType.PUMP
        loss_by_setting[:, pumps] = (-(2 * gain + slope * flow) / speed)[:, pumps]
        for place in zip(*np.nonzero((kind == LinkType.PCV) & (setting > 0)), strict=True):
            share, growth = valve_capacity(network.link_curves.get(links[place[1]]), setting[place])
            self.minor[place] /= share**2
            loss_by_setting[place] = (
                -2 * self.minor[place] * growth / share * per_coefficient[place]
            )
        slope += 2 * self.minor * per_flow * self.has_minor
        slope[self.regulates] = unit  # any moderate slope gives the same answer
        slope[limits | ~is_open] = _CLOSED_SLOPE * unit
        self.conductance = 1 / np.maximum(slope, _LEAST_SLOPE * unit)

        # A fitted setting scales every setting that controls give the link.
        nominal = run.properties["setting"][links]
        scale = np.divide(setting, nominal, out=np.ones(flow.shape), where=nominal != 0)
        self.by_setting = self.regulates / per_head + limits - self.conductance * loss_by_setting
        self.by_setting *= scale * (is_open & self._has_own_setting())
        self.by_log_head = (self.conductance * gain * is_open)[:, pumps]
        self.by_log_flow = (flow * is_open)[:, pumps]

    def _has_own_setting(self) -> Bools:
        driven = self._run.scenario.imposed(*DRIVING)
        if speeds := self._run.scenario.imposed("setting"):  # a scaled curve acts at any speed
            driven -= speeds & pumps_scaled_by_curve(self._run.network)
        return ~np.isin(self.links, list(driven))

    def _curve_slope(
        self, link: int, size: Floats, speed: Floats, gain: Floats, least: Floats
    ) -> Floats:
        """Return the head-loss slope of a GPV, or of a pump with gain `s² G(q / s)`."""
        network = self._run.network
        if (curve := network.link_curves.get(link)) is None:  # at constant power
            return np.asarray(np.abs(gain) / size)
        if network.link_type[link] == LinkType.GPV:
            return np.maximum(curve_slopes(curve, size), least)
        if law := power_curve(curve):
            _, resistance, exponent = law
            return np.asarray(exponent * resistance * speed * (size / speed) ** (exponent - 1))
        return np.asarray(-speed * curve_slopes(curve, size / speed))
