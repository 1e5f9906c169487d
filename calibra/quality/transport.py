"""Carry a chemical, an age or a trace through the flows of a run, with EPANET's own solver.

It is handed the run as its binary hydraulics file, in a private folder. So any number of reaction
coefficients can be tried on one solution of the hydraulics, and whatever a scenario imposed is in
those flows already. The solver checks no balance of flows, which lets the file impose two things:

- A tank whose level is imposed gets a make-up flow of its own water, and so holds the volume of
  that level. It comes from a helper junction, which a trickle from the tank keeps at its quality.
- A junction whose concentration was measured gets a vast inflow of pure water, so that a set point,
  which can only raise a concentration, always acts.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from weakref import WeakKeyDictionary, ref

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.codes import Link, Node, Option, State, Time
from calibra.epanet.library import native_path
from calibra.epanet.project import Project
from calibra.hydraulics.run import Run
from calibra.network import reactions
from calibra.network.editing.write_back import write_back
from calibra.network.model import Network, Properties
from calibra.network.probes import Probes
from calibra.network.text import Patch, unused_id
from calibra.quality.flows import between_steps, quality_steps, tank_volumes

_FILE_MARK = 516114521  # the number that starts EPANET's hydraulics file
_FILE_VERSION = 201  # of that file's format
_CONCENTRATION = 0  # EPANET's code for a CONCEN source
_SETPOINT = 2  # EPANET's code for a SETPOINT source
_TRICKLE = 1e-6  # cfs: so small that EPANET gives it no direction, and sees no loop
_FLOOD = 1e9  # cfs of pure water, which dilutes whatever else arrives to nothing
_INSTANT_DECAY = -1e9  # per day, which leaves nothing after one step

_Key = tuple[frozenset[int], frozenset[int], bool]
_idle: WeakKeyDictionary[Network, dict[_Key, list["_Solver"]]] = WeakKeyDictionary()


def concentrations(
    run: Run, properties: Properties, probes: Probes, fineness: float = 1.0, is_age: bool = False
) -> Floats:
    """Return the concentration at each probe, interpolated between EPANET's quality steps.

    `fineness` multiplies the model's tolerance. With `is_age`, it returns water age in hours.
    """
    nodes, column = np.unique(probes.element, return_inverse=True)
    steps = quality_steps(run)
    before, after, share = between_steps(steps, probes.time)
    wanted, row = np.unique(np.append(before, after), return_inverse=True)
    # A dose is set afresh at every step.
    stops = steps if run.scenario.imposed("quality") else np.union1d(run.times, steps[wanted])
    with _solver(run, is_age) as solver:
        values = solver.solve(run, properties, nodes, steps[wanted], stops, fineness)
    early, late = values[row[: len(probes)], column], values[row[len(probes) :], column]
    result = np.asarray(early + share * (late - early))
    for dose in (one for one in run.scenario.boundaries if one.quantity == "quality"):
        if not (is_age or run.takes_in_water(dose.element)):
            there = probes.element == dose.element
            result[there] = np.interp(probes.time[there], dose.times, dose.values)
    return result


@contextmanager
def _solver(run: Run, is_age: bool) -> Iterator["_Solver"]:
    """Lend a solver that no other thread has. One that fails is not used again."""
    is_resized = (run.properties["tank_diameter"] != run.given.properties["tank_diameter"]).any()
    owner, imposed = run.network if is_resized else run.given, run.scenario.imposed
    key = imposed("quality"), imposed("level", "reset_level"), is_age
    idle = _idle.setdefault(owner, {}).setdefault(key, [])
    try:
        solver = idle.pop()
    except IndexError:
        solver = _Solver(run, is_age)
    yield solver
    idle.append(solver)


class _Solver:
    def __init__(self, run: Run, is_age: bool) -> None:
        network, sizes = run.given, {"tank_diameter": run.properties["tank_diameter"]}
        self._held = np.array(sorted(run.scenario.measured_tanks), dtype=int)
        self._is_age = is_age
        patch = Patch(write_back(network, {**network.properties, **sizes}))
        taken = {*network.node_ids, *network.link_ids}
        for tank in (network.node_ids[node] for node in self._held):
            patch.append("JUNCTIONS", [helper := unused_id("make-up", taken), "0"])
            for ends in ((tank, helper), (helper, tank)):
                patch.append("VALVES", [unused_id("make-up", taken), *ends, "1", "TCV", "0"])
        # EPANET 2.2 drops the QUALITY of a model with no duration, and sets its units as it reads.
        patch.append("TIMES", ["Duration", "1"])
        reactions.name_a_chemical(patch, network)
        if is_age:
            patch.append("OPTIONS", ["Quality", "Age"])
        self._project = Project(patch.result(), network.engine)
        self._place = np.arange(network.node_count) + len(self._held) * network.is_fixed_head
        self._folder = tempfile.TemporaryDirectory(prefix="calibra-", ignore_cleanup_errors=True)
        self._loaded: ref[Run] | None = None
        self._sent: dict[tuple[type, int], Floats] = {}
        self._patterns = network.properties["pattern"]
        self._tolerance = self._project.real("getoption", Option.QUALITY_TOLERANCE)

    def solve(
        self,
        run: Run,
        properties: Properties,
        nodes: Ints,
        times: Ints,
        stops: Ints,
        fineness: float,
    ) -> Floats:
        """Return concentrations, as (times, nodes). `times` must be among the `stops`."""
        project, imposed = self._project, run.scenario.series["quality"]
        if not (self._loaded and self._loaded() is run):
            self._load(run)
        self._take(run, properties)
        project.call("setoption", Option.QUALITY_TOLERANCE, self._tolerance * fineness)
        values = []
        wanted = set(times.tolist())
        dosed = self._place[imposed.elements]
        stops = stops[stops <= times[-1]]
        doses = imposed.at((stops[:-1] + stops[1:]) / 2).clip(reactions.TRACE_AMOUNT)
        with project.routing_quality(run.network.chemistry.step) as route:
            for stop, (now, following) in enumerate(pairwise([*stops.tolist(), None])):
                if now in wanted:
                    values.append(project.values(Node.QUALITY, self._place[nodes]))
                if following is not None:
                    if len(dosed):
                        project.set_values(Node.SOURCE_QUALITY, dosed, doses[stop])
                    route(following - now)
        return np.array(values)

    def _set(self, node: int, code: Node, value: float) -> None:
        self._project.call("setnodevalue", self._place[node] + 1, code, float(value))

    def _load(self, run: Run) -> None:
        network, project, first = run.network, self._project, int(run.times[0])
        path, duration = Path(self._folder.name, "flows.hyd"), int(run.times[-1]) - first
        flooded = []
        for node in run.scenario.imposed("quality"):
            is_supply = run.takes_in_water(node)
            self._set(node, Node.SOURCE_TYPE, _CONCENTRATION if is_supply else _SETPOINT)
            self._set(node, Node.SOURCE_PATTERN, 0)
            if not (is_supply or self._is_age or node in network.tank_at):
                flooded.append(node)
        path.write_bytes(_hydraulics_file(run, self._held, flooded))
        project.set_time(Time.DURATION, duration)
        project.set_time(
            Time.PATTERN_START, network.times.pattern_start + run.scenario.on_the_clock(first)
        )
        project.call("usehydfile", native_path(path))
        for tank in network.tanks:
            level = tank.within(run.head[0, tank.node] - network.elevation[tank.node])
            self._set(tank.node, Node.TANK_LEVEL, level)
        self._loaded = ref(run)

    def _take(self, run: Run, properties: Properties) -> None:
        network, imposed = run.network, run.scenario.series["quality"]
        pipes, tanks = network.pipes, np.array([*network.tank_at], dtype=int)
        initial = reactions.initial_qualities(network, properties)
        is_open_water = np.isin(imposed.elements, network.reservoirs)
        initial[imposed.elements[is_open_water]] = imposed.at(run.times[0])[is_open_water]
        initial *= not self._is_age or network.chemistry.kind == "age"
        in_tanks = reactions.tank_coefficients(network, properties)
        fed = np.setdiff1d(reactions.sources(network), imposed.elements)
        fed = fed[network.chemistry.has_source[fed] | ~np.isin(fed, network.reservoirs)]
        for code, elements, values in (
            (Link.DIAMETER, pipes, properties["diameter"][pipes]),
            (Link.WALL, pipes, reactions.wall_coefficients(network, properties)[pipes]),
            (Link.BULK, pipes, properties["bulk_reaction"][pipes]),
            (
                Node.TANK_BULK,
                tanks,
                np.where(np.isin(tanks, imposed.elements), _INSTANT_DECAY, in_tanks),
            ),
            (Node.INITIAL_QUALITY, np.arange(network.node_count), np.maximum(initial, 0.0)),
            (Node.SOURCE_QUALITY, fed, np.maximum(properties["source_quality"][fed], 0.0)),
        ):
            key = type(code), int(code)
            is_new = values != self._sent.get(key, np.nan)
            places = self._place[elements] if isinstance(code, Node) else elements
            self._project.set_values(code, places[is_new], values[is_new])
            self._sent[key] = values
        entries = np.flatnonzero(properties["pattern"] != self._patterns)
        self._project.set_patterns(*network.pattern_places(entries), properties["pattern"][entries])
        self._patterns = properties["pattern"]


def _make_up_flows(run: Run, held: Ints) -> Floats:
    """Return the trickle from each held tank and the flow into it, by instant, in cfs."""
    network, flows = run.network, np.full((len(run.times), 2 * len(held)), _TRICKLE)
    volumes = tank_volumes(run, run.times)[:, np.isin([*network.tank_at], held)]
    rise = np.diff(volumes, axis=0) / np.diff(run.times)[:, None]
    into = 1.0 * np.equal.outer(network.end, held) - np.equal.outer(network.start, held)
    filling = (run.flow * run.is_open)[:-1] @ into
    flows[:-1, 1::2] += (
        rise / network.units.cubic_metres_per_second - filling
    ) / network.units.per_cfs
    return flows


def _hydraulics_file(run: Run, held: Ints, flooded: list[int]) -> bytes:
    """Return a header, then each instant's time, demands, heads, flows, states, settings, step."""
    network = run.network
    per_cfs = network.units.per_cfs
    times = run.times - run.times[0]
    nodes, links = network.node_count + len(held), network.link_count + 2 * len(held)
    valves = len(network.valves) + 2 * len(held)
    counts = nodes, links, int(network.is_fixed_head.sum()), len(network.pumps), valves
    records = np.zeros((len(times), 2 * nodes + 3 * links + 2), dtype=np.float32)
    demands, _, flows, status = np.split(
        records[:, 1 : -1 - links], np.cumsum([nodes, nodes, links]), axis=1
    )
    demands[:, network.junctions] = run.outflow[:, network.junctions] / per_cfs
    demands[:, flooded] = -_FLOOD
    flows[:, : network.link_count] = run.flow * run.is_open / per_cfs
    flows[:, network.link_count :] = _make_up_flows(run, held)
    status[:, : network.link_count], status[:, network.link_count :] = run.status, State.OPEN
    records.view(np.int32)[:, [0, -1]] = np.column_stack([times, np.diff(times, append=times[-1])])
    header = np.array([_FILE_MARK, _FILE_VERSION, *counts, times[-1]], dtype=np.int32)
    return header.tobytes() + records.tobytes()
