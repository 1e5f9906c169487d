"""The derivatives of a run's values at probes, to any directions in its properties.

Each instant costs one factorisation, then one solve a direction (direct) or one a sensor and
tank (adjoint), whichever is fewer. Instants are solved in batches, which the cores share.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from calibra import cores
from calibra.arrays import Floats, Ints, stretches
from calibra.derivatives.elimination import plan_elimination
from calibra.derivatives.instants import FORCINGS, Instants, Laws
from calibra.derivatives.linear_system import Terms, derivatives
from calibra.derivatives.tank_memory import TankMemory
from calibra.hydraulics.run import Run
from calibra.network.probes import HEAD, Probes

Directions = Mapping[str, csr_array]
"""For each property that moves, (its entries, directions)."""

Rows = Iterator[tuple[Ints, Floats]]
"""Rows of a Jacobian, in time order: their indices, and a block of (those rows, directions)."""

_ENTRIES_A_BATCH = 1_000_000  # of derivatives: 8 MB, beside which the Python around them is little
_ENTRIES_A_LINK = 10  # about the number of arrays that an instant needs


def column_count(directions: Directions) -> int:
    """Return the number of directions, which is that of the Jacobian's columns."""
    return int(next(iter(directions.values())).shape[1]) if directions else 0


def some_of(directions: Directions, columns: slice) -> Directions:
    """Return the directions of those columns alone."""
    return {name: matrix[:, columns] for name, matrix in directions.items()}


def combined(directions: Directions, mixture: Floats) -> Directions:
    """Return new directions, each a column of `mixture` times the old ones."""
    return {name: csr_array(matrix @ mixture) for name, matrix in directions.items()}


def derivative_rows(run: Run, probes: Probes, directions: Directions) -> Rows:
    """Yield the Jacobian in blocks: the probes' numbers, and their rows of derivatives."""
    sites, site_of = np.unique(probes.state_index(run.network), return_inverse=True)
    scale = probes.scale(run.network)
    is_a_level = probes.reads_tank(run.network) & (probes.quantity != HEAD)
    before, weight = run.bracket(probes)
    following, column = np.minimum(before + 1, len(run.times) - 1), sites[site_of]
    trend = (run.state[following, column] - run.state[before, column]) * run.ramp(probes, before)
    # A probe's row is complete at the instant after it, or at its own if it lies on one.
    due = before + (weight > 0)
    order = np.lexsort((probes.time, due))
    first = np.searchsorted(due[order], np.arange(len(run.times) + 1))

    last = None
    for stretch in _march(run, directions, sites, np.union1d(before, due)):
        rows = order[first[stretch.instants[0]] : first[stretch.instants[-1] + 1]]
        if last and weight[rows].any():
            stretch = stretch.after(last)
        last = stretch
        if not len(rows):
            continue
        place, share = stretch.instants.searchsorted(before[rows]), weight[rows]
        block = _between(stretch.of_sites, place, share, site_of[rows])
        # A reading keeps its time while the instants around it move.
        is_moved = np.asarray(stretch.of_time.any(axis=1))
        if len(at := np.flatnonzero(is_moved[place] | is_moved[place + (share > 0)])):
            block[at] -= trend[rows[at], None] * _between(stretch.of_time, place[at], share[at])
        if "tank_elevation" in directions and (levels := is_a_level[rows]).any():
            block[levels] -= directions["tank_elevation"][probes.element[rows[levels]]].toarray()
        if (scale[rows] != 1).any():
            block *= scale[rows, None]
        yield rows, block


def _between(values: Floats, place: Ints, share: Floats, *more: Ints) -> Floats:
    """Return the `values` at each place, moved by a share of the way to those at the next."""
    result = values[place, *more]
    if len(at := np.flatnonzero(share)):
        following = values[place[at] + 1, *(index[at] for index in more)]
        result[at] += share[at, None] * (following - result[at])
    return result


def time_shifts(run: Run, instants: Ints, directions: Directions) -> Floats:
    """Return (instants, directions): the derivative of the time (s) of each of some sorted rows."""
    marched = _march(run, directions, np.zeros(0, dtype=int), instants)
    return np.concatenate(
        [np.zeros((0, column_count(directions))), *(one.of_time for one in marched)]
    )


class _Stretch(NamedTuple):
    """The derivatives at some instants."""

    instants: Ints  # rows of the run
    of_sites: Floats  # (instants, sites, directions)
    of_time: Floats  # (instants, directions)

    def after(self, earlier: "_Stretch") -> "_Stretch":
        """Return these instants, with the last of the earlier ones before them."""
        return _Stretch(
            np.concatenate([earlier.instants[-1:], self.instants]),
            np.concatenate([earlier.of_sites[-1:], self.of_sites]),
            np.concatenate([earlier.of_time[-1:], self.of_time]),
        )


def _march(run: Run, directions: Directions, sites: Ints, wanted: Ints) -> Iterator[_Stretch]:
    """Yield the derivatives at the `wanted` instants, in order. Free tanks need all before them."""
    if not len(wanted):
        return
    columns = column_count(directions)
    tanks = TankMemory(run, columns, directions)
    count, inflows = len(tanks.nodes), run.network.node_count + tanks.nodes
    solve = _Solver(run, directions, tanks.nodes)
    _, read, tank = np.intersect1d(sites, tanks.nodes, return_indices=True)

    def solved(batch: Ints) -> tuple[Ints, Floats, Floats]:
        is_wanted = np.isin(batch, wanted)
        of_both = solve(batch[is_wanted], np.concatenate([inflows, sites]))
        of_inflows = np.empty((len(batch), count, columns + count))
        of_inflows[is_wanted] = of_both[:, :count]
        of_inflows[~is_wanted] = solve(batch[~is_wanted], inflows)
        return np.flatnonzero(is_wanted), of_inflows, of_both[:, count:]

    instants = np.arange(wanted[-1] + 1) if count else wanted
    entries = (count + len(sites) * np.isin(instants, wanted)) * (columns + count)
    work = np.cumsum(entries + _ENTRIES_A_LINK * run.network.link_count)
    batches = stretches(instants, work // _ENTRIES_A_BATCH)
    for batch, (places, of_inflows, change) in zip(
        batches, cores.in_step(solved, batches, cores.count()), strict=True
    ):
        of_time: Floats = np.zeros((len(places), columns))
        if count:
            carried = tanks.carried(batch[0], of_inflows)
            by_head = change[:, :, columns:] @ carried.head[places]
            change = np.add(by_head, change[:, :, :columns], out=by_head)
            of_time = carried.time[places]
            if run.scenario.shoots:
                change[:, read] = carried.head_on_arrival[places][:, tank]
        if len(places):
            yield _Stretch(batch[places], change, of_time)


class _Solver:
    """Gives instants' derivatives to the directions with the tanks held, then to their heads."""

    def __init__(self, run: Run, directions: Directions, tanks: Ints) -> None:
        network = run.given
        self._plan = plan_elimination(network.is_fixed_head, network.start, network.end)
        self._run, self._laws, self._tanks = run, Laws(run), tanks
        self._names = [name for name in directions if name in FORCINGS]
        self._columns = column_count(directions) + len(tanks)
        matrices = [directions[name] for name in self._names]
        matrices.append(
            eye_array(len(tanks), self._columns, k=column_count(directions), format="csr")
        )
        self._firsts = np.cumsum([0, *(matrix.shape[0] for matrix in matrices[:-1])])
        self._stacked = (
            np.cumsum(np.concatenate([[0], *(np.diff(one.indptr) for one in matrices)]), dtype=int),
            np.concatenate([one.indices for one in matrices], dtype=np.uint32, casting="unsafe"),
            np.concatenate([one.data for one in matrices], dtype=float),
        )

    def __call__(self, rows: Ints, outputs: Ints) -> Floats:
        if not (len(rows) and len(outputs)):
            return np.zeros((len(rows), len(outputs), self._columns))
        instants, tanks = Instants(self._run, self._laws, rows), self._tanks
        forcings = [FORCINGS[name](instants) for name in self._names]
        forcings.append((tanks, np.arange(len(tanks)), np.ones(len(tanks))))
        forced = np.concatenate([forcing[0] for forcing in forcings])
        entries, slopes = (np.empty((len(rows), len(forced)), dtype) for dtype in (int, float))
        end = 0
        for first, (places, own_entries, own_slopes) in zip(self._firsts, forcings, strict=True):
            span = slice(end, end := end + len(places))
            entries[:, span], slopes[:, span] = first + own_entries, own_slopes
        terms = Terms(forced, entries, slopes, *self._stacked, self._columns)
        return derivatives(self._plan, instants.equations(), terms, outputs)
