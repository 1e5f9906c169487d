"""Derivatives of a first-order chemical to its decay and its sources, for the cost of one run.

Only the part of the network that feeds the probes is routed; see `paths`.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from calibra.arrays import Bools, Floats, Ints, marked
from calibra.derivatives.jacobian import Directions, column_count
from calibra.hydraulics.run import Run
from calibra.network import reactions
from calibra.network.model import LinkType, Properties
from calibra.network.probes import Probes
from calibra.network.units import DAY
from calibra.quality import paths
from calibra.quality.flows import between_steps, quality_steps, tank_volumes

_STAGNANT = 3.15e-7  # m³/s: EPANET gives a smaller flow no direction
_MOST_STATES = 4_000_000  # beyond which the step is lengthened, to bound the memory
_VISCOSITY = 1.022e-6  # m²/s: EPANET's kinematic viscosity of water
_DIFFUSIVITY = 1.208e-9  # m²/s: EPANET's diffusivity of chlorine in water
_TURBULENT = 2300  # the Reynolds number from which EPANET takes mass transfer to be turbulent


class Backtracking:
    def __init__(self, run: Run, properties: Properties, probes: Probes) -> None:
        """Route the chemical through a run of a network whose chemistry `is_first_order`."""
        self._run, self._properties = run, properties
        network = run.network
        flow = run.flow * run.is_open * network.units.cubic_metres_per_second
        flow[np.abs(flow) < _STAGNANT] = 0.0
        is_read = marked(network.node_count, probes.element)
        is_needed = _upstream_of(run, flow, is_read)
        self._links = np.flatnonzero(
            is_needed[network.start] & is_needed[network.end]
            | is_read[network.start]
            | is_read[network.end]
        )
        ends = network.start[self._links], network.end[self._links]
        self._nodes = nodes = np.union1d(np.flatnonzero(is_needed), np.concatenate(ends))
        self._tanks = np.flatnonzero(np.isin([*network.tank_at], nodes))
        steps = quality_steps(run)
        steps = quality_steps(run, -(-len(steps) * len(nodes) // _MOST_STATES))
        self._plumbing = self._plumbing_of(flow, steps, is_read[nodes])
        self._tape = paths.route(self._plumbing, self._chemicals(steps))
        before, after, share = between_steps(steps, probes.time)
        self._seeds = self._tape.state_of[[before, after], nodes.searchsorted(probes.element)].T
        self._shares = np.column_stack([1 - share, share])

    @property
    def values(self) -> Floats:
        """The concentrations at the probes: EPANET's, but for its merging of segments."""
        return np.asarray((self._tape.value[self._seeds] * self._shares).sum(axis=1))

    def derivatives(self, directions: Directions) -> Floats:
        """Return the concentrations' derivatives, as (probes, directions), at fixed flows."""
        moves = self._moves(directions)
        columns = np.unique(moves.indices)
        of_tanks = np.sort(self._tape.state_of[:, self._plumbing.tank >= 0], axis=None)
        seeds = np.vstack([np.column_stack([of_tanks, of_tanks]), self._seeds])
        shares = np.vstack([np.full((len(of_tanks), 2), 0.5), self._shares])
        sparse = moves.indptr.astype(int), columns.searchsorted(moves.indices), moves.data
        result = np.zeros((len(self._seeds), column_count(directions)))
        if len(columns):
            result[:, columns] = paths.backtrack(
                self._tape, seeds, shares, len(of_tanks), sparse, len(columns)
            )
        return result

    def _plumbing_of(self, flow: Floats, steps: Ints, is_read: Bools) -> paths.Plumbing:
        run, network, nodes, links = self._run, self._run.network, self._nodes, self._links
        start, end = (nodes.searchsorted(one[links]) for one in (network.start, network.end))
        by_node = np.argsort(ends := np.concatenate([start, end]), kind="stable")
        is_tank = np.isin(nodes, [*network.tank_at])
        # EPANET gives a pipe with a check valve no volume.
        lengths = (network.length * (network.link_type == LinkType.PIPE))[links]
        # What leaves by links that are not routed counts as a demand.
        inflow = np.maximum(-run.outflow[:, nodes], 0) * network.units.cubic_metres_per_second
        inflow *= ~network.is_fixed_head[nodes]
        passed = np.zeros_like(inflow)
        np.add.at(passed.T, start, flow[:, links].T)
        np.subtract.at(passed.T, end, flow[:, links].T)
        return paths.Plumbing(
            start=start,
            end=end,
            volume=np.pi / 4 * self._diameters**2 * lengths * network.units.metres,
            first_link=ends[by_node].searchsorted(np.arange(len(nodes) + 1)),
            links=by_node % max(len(links), 1),
            tank=np.where(is_tank, np.cumsum(is_tank) - 1, -1),
            is_read=is_read,
            flow=np.ascontiguousarray(flow[:, links]),
            inflow=np.ascontiguousarray(np.where(inflow > 0, inflow, np.minimum(passed, 0))),
            instant=run.instant(steps - 1),
            times=steps.astype(float),
            tank_volume=np.ascontiguousarray(tank_volumes(run, steps)[:, self._tanks]),
        )

    @property
    def _diameters(self) -> Floats:
        """The diameters of the routed links, in m. A pump has none of its own, and gets 1."""
        stated = self._properties["diameter"][self._links] * self._run.network.units.diameter_metres
        return np.where(stated > 0, stated, 1.0)

    def _rates(self) -> tuple[Floats, Floats]:
        """Return (instants, vessels) of reaction rates in 1/s, and their wall derivatives."""
        network, properties, links = self._run.network, self._properties, self._links
        metres, is_pipe = network.units.metres, self._plumbing.volume > 0
        wall = reactions.wall_coefficients(network, properties)[links] * metres / DAY
        share: Floats = np.ones_like(self._plumbing.flow)
        if diffusivity := _DIFFUSIVITY * network.chemistry.diffusivity:
            transfer = mass_transfer(
                self._plumbing.flow,
                self._diameters,
                np.maximum(network.length[links] * metres, 1e-9),
                _VISCOSITY * network.options.viscosity,
                diffusivity,
            )
            share = transfer / (transfer + np.abs(wall))
        surface = 4 / self._diameters * is_pipe
        rate = surface * share * wall + properties["bulk_reaction"][links] * is_pipe / DAY
        in_tanks = reactions.tank_coefficients(network, properties)[self._tanks] / DAY
        in_tanks = np.tile(in_tanks, (len(rate), 1))
        by_wall = surface * share**2 * metres / DAY
        return np.hstack([rate, in_tanks]), np.hstack([by_wall, 0 * in_tanks])

    def _chemicals(self, steps: Ints) -> paths.Chemicals:
        run, network, properties = self._run, self._run.network, self._properties
        chemistry, imposed = network.chemistry, run.scenario.series["quality"]
        kind = np.full(network.node_count, paths.NO_SOURCE)
        fed = reactions.sources(network)
        kind[fed] = chemistry.source_type[fed]
        kind[network.reservoirs[kind[network.reservoirs] != paths.MASS]] = paths.FIXED
        is_supply = [run.takes_in_water(node) for node in imposed.elements]
        is_mixed = np.logical_and(is_supply, ~network.is_fixed_head[imposed.elements])
        kind[imposed.elements] = np.where(is_mixed, paths.CONCENTRATION, paths.FIXED)

        before = np.append(steps[0], steps[:-1])
        patterns = network.multipliers(properties, run.scenario.on_the_clock(before))
        doses = imposed.at((before + steps) / 2)
        pattern = chemistry.source_pattern % patterns.shape[1]
        pattern[imposed.elements] = patterns.shape[1] + np.arange(len(imposed))
        strength = np.maximum(properties["source_quality"], 0.0)
        strength[imposed.elements] = 1.0
        initial = np.maximum(reactions.initial_qualities(network, properties), 0.0)
        initial[imposed.elements[~is_mixed]] = doses[0, ~is_mixed]
        nodes = self._nodes
        sources = kind[nodes], strength[nodes], pattern[nodes], np.hstack([patterns, doses])
        return paths.Chemicals(*self._rates(), initial[nodes], *sources)

    def _moves(self, directions: Directions) -> csr_array:
        """Return the directions as a matrix with the rows that `paths.backtrack` takes."""
        network, properties, width = self._run.network, self._properties, column_count(directions)
        links, nodes, tanks = self._links, self._nodes, np.array([*network.tank_at], dtype=int)

        def moved(name: str, elements: Ints, factors: Floats | Bools | float = 1.0) -> csr_array:
            if name not in directions:
                return csr_array((len(elements), width))
            factors = np.broadcast_to(factors, len(elements))
            return csr_array(directions[name][elements].multiply(factors[:, None]))

        def slope_of_tanks(name: str) -> Floats:
            raised = {**properties, name: properties[name] + 1}
            new, old = (reactions.tank_coefficients(network, one) for one in (raised, properties))
            return np.asarray(new - old)[self._tanks] / DAY

        mean_bulk = moved("bulk_reaction", network.pipes).sum(axis=0) / max(len(network.pipes), 1)
        in_tanks = moved("tank_reaction", tanks[self._tanks], slope_of_tanks("tank_reaction"))
        in_tanks += csr_array(np.outer(slope_of_tanks("bulk_reaction"), mean_bulk))
        unit = {**properties, "wall_reaction": np.ones(network.link_count)}
        is_free = ~np.isin(nodes, self._run.scenario.series["quality"].elements)
        is_supplying = np.isin(nodes, network.reservoirs) & ~network.chemistry.has_source[nodes]
        rows = [
            moved("bulk_reaction", links, (self._plumbing.volume > 0) / DAY),
            in_tanks,
            moved("wall_reaction", links, reactions.wall_coefficients(network, unit)[links]),
            csr_array((len(self._tanks), width)),
            moved("source_quality", nodes, is_free),
            moved("initial_quality", nodes, is_free & ~is_supplying)
            + moved("source_quality", nodes, is_free & is_supplying),
        ]
        return csr_array(vstack(rows, dtype=float))


def mass_transfer(
    flow: Floats, diameter: Floats, length: Floats, viscosity: float, diffusivity: float
) -> Floats:
    """Return the mass transfer coefficient to a pipe's wall, in m/s (EPANET 2.2 manual, 13.2)."""
    reynolds = 4 * np.abs(flow) / (np.pi * diameter * viscosity)
    schmidt = viscosity / diffusivity
    graetz = diameter / length * reynolds * schmidt
    laminar = np.where(reynolds < 1, 2.0, 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667))
    sherwood = np.where(reynolds < _TURBULENT, laminar, 0.0149 * reynolds**0.88 * schmidt**0.333)
    return np.asarray(sherwood * diffusivity / diameter)


def _upstream_of(run: Run, flow: Floats, is_read: Bools) -> Bools:
    """Return which nodes' water can reach the nodes that are read, at any time."""
    network = run.network
    forwards, backwards = (flow > 0).any(axis=0), (flow < 0).any(axis=0)
    upstream = np.concatenate([network.start[forwards], network.end[backwards]])
    downstream = np.concatenate([network.end[forwards], network.start[backwards]])
    found = is_read.copy()
    while (is_new := found[downstream] & ~found[upstream]).any():
        found[upstream[is_new]] = True
    return found
