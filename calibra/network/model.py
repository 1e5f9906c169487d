"""A network as read-only arrays, in the units of its .inp file. Indices count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from calibra.arrays import Bools, Floats, Ints, Seconds, When, sums_by
from calibra.errors import InputError, unknown
from calibra.network.text import InpText
from calibra.network.thresholds import Threshold
from calibra.network.units import DAY, Units

Properties = Mapping[str, Floats]
"""Everything that a calibration may change, by name.

A link: `roughness`, `diameter`, `minor_loss`, `setting` (a valve's setting or a pump's speed) and
`open` (0 or 1). A node: `emitter`, and `head` (a reservoir's). A demand category: `demand`.
`pattern` holds all multipliers end to end, and `emitter_exponent` one number. Of the plant, a link
has the factors `pump_head`, `pump_flow` and `pump_wear`, a node `tank_elevation` and
`tank_diameter`, and a threshold `control_level`. Of water quality,
a link has `wall_reaction` and `bulk_reaction`, and a node `source_quality`, `initial_quality`
and, if it is a tank, `tank_reaction`.
A study adds `wave_speed` (a link), `offset`, `gain` and `zero` (a sensor), `inflow` (a node), and
others for its scenarios. Of those, `head_profile` is added to each reservoir's head and
`setting_profile` is a share of each valve's setting, both by the pattern steps of a day.
"""

LINK_PROPERTIES = (
    "roughness", "diameter", "minor_loss", "setting", "open", "wave_speed", "wall_reaction",
    "bulk_reaction", "pump_head", "pump_flow", "pump_wear",
)  # fmt: skip
NODE_PROPERTIES = (
    "demand", "emitter", "head", "source_quality", "initial_quality", "tank_elevation",
    "tank_diameter", "tank_reaction",
)  # fmt: skip


class NodeType(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkType(IntEnum):
    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


@dataclass(frozen=True)
class Tank:
    node: int
    initial_level: float
    min_level: float
    max_level: float
    diameter: float
    volume_curve: Floats | None  # (points, 2): level, volume
    overflows: bool  # when it is full; else its inlet shuts

    def area(self, level: float) -> float:
        """Return the area of the water's surface at that level, `dV/dh`, in m² or ft²."""
        if self.volume_curve is None:
            return np.pi * self.diameter**2 / 4
        return curve_slope(self.volume_curve, level)

    def areas(self, levels: Floats) -> Floats:
        """Return the `area` at each of many levels."""
        if self.volume_curve is None:
            return np.full(len(levels), self.area(0.0))
        return curve_slopes(self.volume_curve, levels)

    def within(self, level: float) -> float:
        """Return the level, kept just inside the limits, which EPANET checks after rounding."""
        return float(min(max(level, self.min_level + 1e-9), self.max_level - 1e-9))

    def volume(self, levels: Floats) -> Floats:
        """Return the volume at each level, in m³ or ft³. Only its differences are meaningful."""
        if self.volume_curve is None:
            return self.area(0.0) * levels
        return np.asarray(np.interp(levels, *self.volume_curve.T))


@dataclass(frozen=True)
class Times:
    duration: int
    hydraulic_step: int
    pattern_step: int
    pattern_start: int
    report_step: int
    report_start: int
    rule_step: int
    clock_start: int

    def pattern_period(self, time: float) -> int:
        """Return the count of whole pattern steps at `time`, PATTERN START included."""
        return int(time + self.pattern_start) // self.pattern_step

    @property
    def daily_steps(self) -> int:
        """The number of pattern steps in a day, or 1 if the step does not divide the day."""
        return 1 if DAY % self.pattern_step else DAY // self.pattern_step

    def pattern_periods(self, times: Seconds) -> Ints:
        return (times + self.pattern_start).astype(int) // self.pattern_step


@dataclass(frozen=True)
class PressureDemand:
    """Demand is nil at `minimum` and met in full at `required` (pressure units)."""

    minimum: float
    required: float
    exponent: float


@dataclass(frozen=True)
class SolverOptions:
    headloss: str  # H-W, D-W or C-M
    viscosity: float  # relative to water at 20 °C
    demand_multiplier: float
    accuracy: float
    trials: int
    stops_unbalanced: bool
    emitter_backflow: bool
    pressure_demand: PressureDemand | None


@dataclass(frozen=True, eq=False)
class Chemistry:
    """What the model says of water quality."""

    kind: str  # none, chemical, age or trace
    name: str
    step: int
    wall_order: float
    tanks_react_alike: bool  # in the same order as the water in pipes
    has_source: Bools  # a node, in [SOURCES]
    is_correlated: Bools  # a link: its wall coefficient follows its roughness
    is_first_order: bool  # a chemical whose reactions all are, in tanks that mix fully
    diffusivity: float  # relative to chlorine's
    source_type: Ints  # a node, as EPANET numbers them; 0, a concentration, if it has none
    source_pattern: Ints  # a node; -1 for none
    dead_volume: Floats  # a tank: what it holds at its lowest level


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    text: InpText
    engine: str
    engine_version: str
    units: Units
    times: Times
    options: SolverOptions
    chemistry: Chemistry
    properties: Properties

    node_ids: tuple[str, ...]
    node_type: Ints
    elevation: Floats
    head_pattern: Ints  # a node; -1 for none
    tanks: tuple[Tank, ...]

    link_ids: tuple[str, ...]
    link_type: Ints
    start: Ints
    end: Ints
    length: Floats
    speed_pattern: Ints  # a link; -1 for none
    link_curves: Mapping[int, Floats]  # of pumps, GPVs and PCVs: (points, 2)
    leak_area: Floats  # EPANET 2.3's [LEAKAGE], a link
    leak_expansion: Floats

    demand_node: Ints  # a demand category; each node's categories are together and in order
    demand_pattern: Ints  # -1 for none
    pattern_ids: tuple[str, ...]
    pattern_offsets: Ints  # (patterns + 1,) into properties["pattern"]

    controlled_links: frozenset[int]  # named by a control, a rule or a speed pattern
    thresholds: tuple[Threshold, ...]
    last_timer: int | None  # the latest time from the start that a control or a rule names

    @property
    def node_count(self) -> int:
        return len(self.node_ids)

    @property
    def link_count(self) -> int:
        return len(self.link_ids)

    @cached_property
    def is_fixed_head(self) -> Bools:
        return np.asarray(self.node_type != NodeType.JUNCTION)

    @cached_property
    def junctions(self) -> Ints:
        return np.flatnonzero(~self.is_fixed_head)

    @cached_property
    def reservoirs(self) -> Ints:
        return np.flatnonzero(self.node_type == NodeType.RESERVOIR)

    @cached_property
    def tank_at(self) -> dict[int, Tank]:
        return {tank.node: tank for tank in self.tanks}

    @cached_property
    def pipes(self) -> Ints:
        return np.flatnonzero(self.link_type <= LinkType.PIPE)

    @cached_property
    def pumps(self) -> Ints:
        return np.flatnonzero(self.link_type == LinkType.PUMP)

    @cached_property
    def valves(self) -> Ints:
        return np.flatnonzero(self.link_type > LinkType.PUMP)

    @cached_property
    def devices(self) -> Ints:
        """The indices of the pumps and the valves."""
        return np.flatnonzero(self.link_type >= LinkType.PUMP)

    @cached_property
    def level_controlled(self) -> frozenset[int]:
        """The links that a tank's level switches."""
        return frozenset(link for one in self.thresholds for link in one.links)

    @cached_property
    def held_node(self) -> Ints:
        """The node whose pressure each link holds: a PRV's outlet, a PSV's inlet, or else -1."""
        is_prv, is_psv = self.link_type == LinkType.PRV, self.link_type == LinkType.PSV
        return np.select([is_prv, is_psv], [self.end, self.start], -1)

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.link_ids)}

    def node(self, name: str) -> int:
        """Return a node's index. An unknown id is refused, and the nearest one is suggested."""
        if name not in self.node_index:
            if name in self.link_index:
                raise InputError(f"'{name}' is a link, and a node is needed here.")
            raise unknown("node", name, self.node_ids)
        return self.node_index[name]

    def junction(self, name: str) -> int:
        """Return a junction's index. Any other id is refused."""
        node = self.node(name)
        if self.is_fixed_head[node]:
            raise InputError(f"'{name}' is a tank or a reservoir, and a junction is needed here.")
        return node

    def link(self, name: str) -> int:
        """Return a link's index. Any other id is refused."""
        if name not in self.link_index:
            if name in self.node_index:
                raise InputError(f"'{name}' is a node, and a link is needed here.")
            raise unknown("link", name, self.link_ids)
        return self.link_index[name]

    def pattern_entries(self, pattern: int) -> Ints:
        """Return where a pattern's multipliers lie in `properties["pattern"]`."""
        return np.arange(self.pattern_offsets[pattern], self.pattern_offsets[pattern + 1])

    def pattern_values(self, pattern: int) -> Floats:
        """Return one pattern's multipliers, as the model has them."""
        return self.properties["pattern"][self.pattern_entries(pattern)]

    def pattern_places(self, entries: Ints) -> tuple[Ints, Ints]:
        """Return the pattern of each entry of `properties["pattern"]`, and its step in that."""
        patterns = np.searchsorted(self.pattern_offsets, entries, side="right") - 1
        return patterns, entries - self.pattern_offsets[patterns]

    @cached_property
    def first_category(self) -> Ints:
        """The index of each node's first demand category, and then the count of them all."""
        return np.searchsorted(self.demand_node, np.arange(self.node_count + 1))

    @cached_property
    def _pattern_lengths(self) -> Ints:
        return np.diff(self.pattern_offsets)

    def current_entries(self, time: When) -> Ints:
        """Return each pattern's entry of `properties["pattern"]` that is in force at `time`."""
        periods = self.times.pattern_periods(np.asarray(time)[..., None])
        return self.pattern_offsets[:-1] + periods % self._pattern_lengths

    def multipliers(self, properties: Properties, time: When) -> Floats:
        """Return each pattern's multiplier at `time`, and then a 1 for index -1, no pattern."""
        result = np.ones((*np.shape(time), len(self.pattern_ids) + 1))
        result[..., :-1] = properties["pattern"][self.current_entries(time)]
        return result

    def total_demand(self, categories: Bools, times: Seconds) -> Floats:
        """Return the total demand of some categories at each time, in the model's flow unit."""
        patterns = self.demand_pattern[categories] % (len(self.pattern_ids) + 1)
        base = np.bincount(
            patterns, self.properties["demand"][categories], len(self.pattern_ids) + 1
        )
        multipliers = self.multipliers(self.properties, times)
        return np.asarray(multipliers @ base * self.options.demand_multiplier)

    def demands(self, properties: Properties, time: When) -> Floats:
        """Return each node's required demand at `time`, in the model's flow unit."""
        asked = properties["demand"] * self.multipliers(properties, time).take(
            self.demand_pattern, axis=-1
        )
        return self.sum_by_node(asked) * self.options.demand_multiplier

    @cached_property
    def pattern_means(self) -> Floats:
        """Each pattern's mean multiplier, and then a 1, as in `multipliers`."""
        patterns = np.split(self.properties["pattern"], self.pattern_offsets[1:])[:-1]
        return np.array([*(values.mean() for values in patterns), 1.0])

    @cached_property
    def mean_demands(self) -> Floats:
        """Each node's required demand, averaged over its patterns, in the model's flow unit."""
        asked = self.properties["demand"] * self.pattern_means[self.demand_pattern]
        return self.sum_by_node(asked) * self.options.demand_multiplier

    def sum_by_node(self, per_category: Floats) -> Floats:
        """Return the sum at each node of a value for each demand category."""
        return sums_by(self.demand_node, per_category, self.node_count)


def curve_slopes(curve: Floats, xs: Floats) -> Floats:
    """Return the slope of the curve's segment that holds each x. The end segments run on."""
    runs, rises = np.diff(curve, axis=0).T
    return np.asarray((rises / runs)[np.clip(curve[:, 0].searchsorted(xs) - 1, 0, len(runs) - 1)])


def curve_slope(curve: Floats, x: float) -> float:
    return float(curve_slopes(curve, np.array([x]))[0])
