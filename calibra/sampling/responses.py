"""How every candidate site responds to the parameters, in a form small enough to search.

The full matrix has a row for each site and time and a column for each parameter: billions of
entries for a city. So the parameters are reduced to the few hundred combinations that a sample of
sites responds to most. What the other combinations do at a site is estimated from random draws,
and counted as an error of that site's readings, and as uncertainty that no plan removes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calibra.arrays import Bools, Floats, Ints
from calibra.cores import in_blocks
from calibra.derivatives.jacobian import Directions, column_count, combined, some_of
from calibra.hydraulics.health import cut_off_at
from calibra.hydraulics.simulator import Simulator
from calibra.inverse.observations import Forward, Solution
from calibra.inverse.predictor import hydraulic_run
from calibra.network.model import Properties
from calibra.network.probes import FLOW, Probes
from calibra.sampling.bayesian import ExpectedError
from calibra.workers import Threads, Workers

_EXACT_ENTRIES = 4e6  # sites by times by parameters, up to which nothing is reduced
_AXES = 256  # combinations of parameters that are kept; more are truer, but slow the search
_DRAWS = 24  # random directions that stand for the other combinations; each costs as an axis does
_SAMPLED_ROWS = 1500  # from which the axes are found; the cost grows as their cube
_KEPT_ENTRIES = 1e7  # in all the sites' blocks, which is 80 MB
_LEAST_RANK = 4  # combinations of its times that a site keeps, even if that takes more memory
_WORTH_SHARING = 200_000  # responses at one instant, from which workers save time
_BLOCK_ENTRIES = 4e6  # sites by parameters that are worked out at once, which is 32 MB
_LARGEST_SPREAD = 1e3  # standard deviations; a larger response is not linear, or not physical


@dataclass(frozen=True, eq=False)
class Sites:
    quantity: Ints
    element: Ints

    def __len__(self) -> int:
        return len(self.element)

    def __getitem__(self, chosen: Ints | list[int]) -> "Sites":
        return Sites(self.quantity[chosen], self.element[chosen])


class Survey:
    """Scenarios as they run at the starting values, and the times at which sensors would read."""

    def __init__(
        self,
        simulator: Simulator,
        forwards: Sequence[Forward],
        properties: Properties,
        sites: Sites,
        most_times: int,
        earliest: Sequence[float] | None = None,
        workers: Workers | None = None,
    ) -> None:
        """Run the scenarios. `earliest` is each one's first time that counts, in s."""
        self.simulator, self.properties = simulator, properties
        self._workers = workers or Threads(simulator)
        self.parts: list[tuple[Forward, Floats, Solution]] = []
        values = []
        for number, forward in enumerate(forwards):
            times = forward.probe_times(simulator)
            if earliest:
                times = times[times >= min(earliest[number], times[-1])]
            count = min(max(most_times // len(forwards), 1), len(times))
            times = times[((np.arange(count) + 0.5) * len(times) / count).astype(int)]
            forward = forward.for_times(simulator, times)
            probes = Probes.grid(times, sites.quantity, sites.element)
            simulated, state = forward.predict(simulator, properties, probes)
            self.parts.append((forward, times, state))
            values.append(simulated.reshape(len(times), -1))
        self.values = np.vstack(values)  # (times, sites)
        self.runs = [hydraulic_run(state) for *_, state in self.parts]
        rows = [
            run.instant(times) for run, (_, times, _) in zip(self.runs, self.parts, strict=True)
        ]
        self._cut_off = np.vstack(
            [
                cut_off_at(run, run.is_open[chosen])
                for run, chosen in zip(self.runs, rows, strict=True)
            ]
        )

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_workers": None}  # a worker has no workers

    def is_supplied(self, sites: Sites) -> Bools:
        """Return (times, sites), false while closed links cut a site's node off."""
        is_node = sites.quantity != FLOW
        return np.asarray(~(self._cut_off[:, sites.element * is_node] & is_node))

    def responses(
        self, sites: Sites, directions: Directions
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield each row's site and time, with blocks of derivatives as (rows, directions)."""
        earlier, supplied = 0, self.is_supplied(sites)
        for forward, times, state in self.parts:
            probes = Probes.grid(times, sites.quantity, sites.element)
            for rows, block in forward.derivatives(self.simulator, state, probes, directions):
                site, time = rows % len(sites), earlier + rows // len(sites)
                block[~supplied[time, site]] = 0.0
                yield site, time, block
            earlier += len(times)

    def series(self, sites: Sites, directions: Directions, mixture: Floats) -> Floats:
        """Return the derivatives to each mixture of the directions, as (sites, times, mixtures)."""
        count = mixture.shape[1]
        if len(sites) * count <= _WORTH_SHARING:
            return _series(self.simulator, (self, sites, directions, mixture))
        # Each batch factorises every instant again, so one machine takes only two.
        shares = 2 if self._workers.shares_memory else self._workers.count
        batches = in_blocks(count, -(-count // shares))
        jobs = [(self, sites, directions, mixture[:, batch]) for batch in batches]
        return np.concatenate(list(self._workers.map(_series, jobs)), axis=2)

    def moved(self, sites: Sites, properties: Properties) -> Floats:
        """Return each site's largest change under other properties, over all the times."""
        values = [
            forward.predict(
                self.simulator, properties, Probes.grid(times, sites.quantity, sites.element)
            )[0]
            for forward, times, _ in self.parts
        ]
        return np.asarray(
            np.abs(np.concatenate(values).reshape(-1, len(sites)) - self.values).max(0)
        )

    def largest(self, sites: Sites, directions: Directions) -> Floats:
        """Return each response's largest size over all the times, as (sites, directions)."""
        count = column_count(directions)
        result = np.zeros((len(sites), count), np.float32 if len(sites) * count > 1e6 else float)
        width = max(int(_BLOCK_ENTRIES / len(sites)), 1)
        for first in range(0, count, width):
            batch = slice(first, first + width)
            for site, time, block in self.responses(sites, some_of(directions, batch)):
                for rows in (time == one for one in np.unique(time)):
                    result[site[rows], batch] = np.maximum(
                        result[site[rows], batch], np.abs(block[rows])
                    )
        return result


def _series(_: Simulator, job: tuple[Survey, Sites, Directions, Floats]) -> Floats:
    survey, sites, directions, mixture = job
    result = np.zeros((len(sites), len(survey.values), mixture.shape[1]))
    for site, time, block in survey.responses(sites, combined(directions, mixture)):
        result[site, time] = block
    return result


def _leading_axes(
    survey: Survey, sites: Sites, sigma: Floats, directions: Directions, random: np.random.Generator
) -> Floats:
    """Return the combinations that the sites respond to most: orthonormal (parameters, axes)."""
    times = len(survey.values)
    mixes = min(times, 3)  # of a site's times, which are much alike
    sample = random.permutation(len(sites))[: _SAMPLED_ROWS // mixes]
    mixing = random.normal(size=(len(sample), times, mixes))
    rows = np.zeros((mixes, len(sample), column_count(directions)), np.float32)
    for site, time, block in survey.responses(sites[sample], directions):
        for at_instant in (time == one for one in np.unique(time)):
            for mix in range(mixes):
                rows[mix, site[at_instant]] += (
                    mixing[site[at_instant], time[at_instant], mix, None] * block[at_instant]
                )
    flat = (rows / sigma[sample, None].astype(np.float32)).reshape(-1, rows.shape[2])
    # Between counting rows by their size, which a few would dominate, and counting all alike.
    flat /= np.sqrt(np.linalg.norm(flat, axis=1, keepdims=True) + 1e-6)
    _, mixtures = np.linalg.eigh((flat @ flat.T).astype(float))
    return np.linalg.qr((flat.T @ mixtures[:, -_AXES:].astype(np.float32)).astype(float))[0]


def expected_error(
    survey: Survey,
    sites: Sites,
    sigma: Floats,
    directions: Directions,
    targets: Ints | None,
    random: np.random.Generator,
) -> tuple[ExpectedError, Floats]:
    """Return the score and its (parameters, axes). With no `targets`, it scores parameters."""
    count, times = column_count(directions), len(survey.values)
    axes: Floats
    if count <= _AXES or (len(sites) * times * count <= _EXACT_ENTRIES and count <= 2 * _AXES):
        axes, others = np.eye(count), np.zeros((count, 0))
    else:
        axes = _leading_axes(survey, sites, sigma, directions, random)
        others = random.choice([-1.0, 1.0], (count, _DRAWS)) / np.sqrt(_DRAWS)
        others -= axes @ (axes.T @ others)
    series = survey.series(sites, directions, np.hstack([axes, others]))
    size = axes.shape[1]
    spread = np.sqrt(np.einsum("ijk,ijk->ij", series, series)) / sigma[:, None]
    series /= np.maximum(spread / _LARGEST_SPREAD, 1.0)[:, :, None]
    if targets is None:
        weights, turn = np.full(size, 1 / count), np.eye(size)
        floor = 1 - size / count
    else:
        moments = np.zeros((series.shape[2],) * 2)
        for some in np.array_split(targets, -(-len(targets) // 1000)):
            rows = series[some].reshape(-1, series.shape[2])
            moments += rows.T @ rows / (len(targets) * times)
        weights, turn = np.linalg.eigh(moments[:size, :size])
        floor = float(moments.diagonal()[size:].sum())
    rank = min(times, size, max(int(_KEPT_ENTRIES / (len(sites) * size)), _LEAST_RANK))
    blocks = np.zeros((len(sites), rank, size))
    for first in range(0, len(sites), 1000):
        scaled = series[first : first + 1000] / sigma[first : first + 1000, None, None]
        noise = np.eye(times) + scaled[..., size:] @ scaled[..., size:].transpose(0, 2, 1)
        whitened = np.linalg.inv(np.linalg.cholesky(noise)) @ scaled[..., :size]
        _, shapes = np.linalg.eigh(whitened @ whitened.transpose(0, 2, 1))
        blocks[first : first + 1000] = shapes[..., -rank:].transpose(0, 2, 1) @ whitened @ turn
    return ExpectedError(blocks, np.maximum(weights, 0.0), floor), axes @ turn
