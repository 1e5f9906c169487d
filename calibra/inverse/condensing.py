"""Many readings as few: each sensor's mean misfit over instants that are alike.

A week of logs has hundreds of instants but only a few dozen states, and instants in one state have
nearly the same derivatives. So a cluster of `n` readings is replaced by one, at its most typical
instant, with `n` times the weight and the value

    simulated there + mean(observed − simulated)

The small problem has nearly the whole one's gradient where it was made, and solves only the typical
instants. Clusters go by the time of day and by which links are open, never by a measured flow. So
the noise of the meters that drive the model averages out, and cannot bias the fit (Wald's grouping
estimator, 1940).
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibra.arrays import MAD_TO_SIGMA, Bools, Floats, Ints, stretches
from calibra.hydraulics.holding import held_at
from calibra.hydraulics.run import Run
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.forward.quality import WithQuality
from calibra.inverse.predictor import Predictor
from calibra.inverse.problem import Evaluation, Problem
from calibra.network.probes import HEAD, PRESSURE, QUALITY
from calibra.network.units import DAY, HOUR

_TELLING_LINKS = 200  # whose flows vary most; they tell the instants apart
_HOURS = DAY // HOUR
_STATES_AN_HOUR = 3  # clusters for each hour where links switch; more cost more solutions
_STRETCHES = 48  # of an analyser: a fit of a few days then has one for every two hours
_OUTLIER = 6.0  # robust standard deviations from the usual residual; noise is seldom so far
_CUT_OFF = -1000.0  # m; only a node that is cut off has so low a head
_NEIGHBOURS = 9  # readings in a running median, which then ignores four outliers


@dataclass(frozen=True, eq=False)
class Sample:
    """The `problem` that is fitted for the `whole` one, which may be that itself."""

    whole: Problem
    problem: Problem
    row: Ints  # for each reading of the whole, the one that stands for it
    scatter: Floats  # each reading's residual, less that of the one which stands for it
    made_from: Floats | None = None  # the problem's simulated values, when it was condensed

    @classmethod
    def of_all(cls, whole: Problem) -> "Sample":
        count = len(whole.observations)
        return cls(whole, whole, np.arange(count), np.zeros(count))

    @property
    def is_used(self) -> Bools:
        """A mask of the whole problem's readings that have any weight."""
        has_weight = self.problem.misfit.weight > 0
        return np.asarray((self.whole.misfit.weight > 0) & has_weight[self.row])

    @property
    def repeats(self) -> Ints:
        """For each reading of the whole problem, the number that its stand-in stands for."""
        return np.asarray(np.bincount(self.row)[self.row])

    def residuals(self, evaluation: Evaluation) -> Floats:
        """Return all the readings' residuals, as an evaluation of the small problem shows them."""
        return (evaluation.simulated - self.problem.misfit.observed)[self.row] + self.scatter

    def renewed(self, of_whole: Evaluation, of_few: Evaluation) -> tuple["Sample", Evaluation]:
        """Return the sample condensed again at one point, and its own evaluation there."""
        whole, row = self.whole, self.row
        weight = (whole.misfit.weight * whole.misfit.robust_weights(of_whole.simulated)) ** 2
        weight *= _is_supplied(whole, of_whole) & _is_supplied(self.problem, of_few)[row]
        residuals = _without_outliers(whole, of_whole, row) * (weight > 0)
        total = np.bincount(row, weight)
        mean = np.bincount(row, weight * residuals) / np.where(total > 0, total, 1.0)
        value = of_few.prediction.simulated - mean
        predictor = self.problem.predictor.of(replace(self.problem.observations, value=value))
        misfit = replace(whole.misfit, observed=value, weight=np.sqrt(total), loss="linear")
        few = Problem(predictor, whole.parameters, misfit)
        there = replace(few.evaluated(of_few.x, of_few.prediction), jacobians=of_few.jacobians)
        return Sample(whole, few, row, residuals - mean[row], there.simulated), there


def _is_supplied(problem: Problem, evaluation: Evaluation) -> Bools:
    """Return a mask of the readings at whose instants no head shows a node to be cut off."""
    readings, metres = problem.observations, problem.parameters.network.units.metres
    result = ~np.isin(readings.quantity, (PRESSURE, HEAD)) | (readings.value * metres > _CUT_OFF)
    for number, run in enumerate(evaluation.prediction.states):
        if isinstance(run, Run) and not run.scenario.is_steady:
            rows = readings.experiment == number
            is_cut_off = run.head.min(axis=1) * metres < _CUT_OFF
            result[rows] &= is_cut_off.all() | ~is_cut_off[run.instant(readings.time[rows])]
    return result


def _without_outliers(whole: Problem, evaluation: Evaluation, row: Ints) -> Floats:
    """Return the residuals, with the usual one for each outlier, as when a tank fills early.

    What is usual is shown by a reading's cluster, or if that is small by its neighbours in time.
    """
    readings = whole.observations
    residuals = pd.Series(evaluation.simulated - whole.misfit.observed)
    in_time = residuals.groupby(readings.series).rolling(_NEIGHBOURS, _NEIGHBOURS // 2, center=True)
    nearby = in_time.median().droplevel(0).sort_index().fillna(residuals)
    is_small = (np.bincount(row) < _NEIGHBOURS / 2)[row] & (readings.quantity != QUALITY)
    is_small &= np.array([type(e.forward) is Hydraulic for e in whole.predictor.experiments])[
        readings.experiment
    ]
    centre = residuals.groupby(row).transform("median").mask(is_small, nearby)
    sizes = (residuals - centre).abs() / readings.sigma
    usual = np.maximum(MAD_TO_SIGMA * sizes.groupby(readings.series).transform("median"), 1.0)
    return np.asarray(residuals.mask(sizes > _OUTLIER * usual, centre))


def clustered(whole: Problem, evaluation: Evaluation, most: int) -> Sample:
    """Return a sample of up to about `most` readings, whose values are still to be `renewed`.

    Steady and transient readings are all kept. Those of an analyser are taken by stretches of time.
    """
    readings, experiments = whole.observations, list(whole.predictor.experiments)
    time, cluster = readings.time.copy(), -1 - np.arange(len(readings))
    for number, run in enumerate(evaluation.prediction.states):
        rows = np.flatnonzero((readings.experiment == number) & (readings.quantity != QUALITY))
        if isinstance(run, Run) and not run.scenario.is_steady and len(rows):
            wanted = most * len(rows) / len(readings) / len(np.unique(readings.sensor[rows]))
            instants, place = np.unique(run.instant(readings.time[rows]), return_inverse=True)
            cluster[rows] = instants[_typical(whole, run, instants, max(round(wanted), 1))][place]
            time[rows] = run.times[cluster[rows]]
            if type(forward := experiments[number].forward) is Hydraulic:
                held = replace(forward, scenario=held_at(run, np.unique(cluster[rows])))
                experiments[number] = replace(experiments[number], forward=held)
        forward = experiments[number].forward
        if isinstance(forward, WithQuality) and whole.parameters.network.chemistry.is_first_order:
            experiments[number] = replace(
                experiments[number], forward=replace(forward, is_traced=True)
            )
    of_quality = np.flatnonzero(readings.quantity == QUALITY)
    for series in stretches(of_quality, readings.series[of_quality]):
        for part in np.array_split(series, min(len(series), _STRETCHES)):
            time[part], cluster[part] = time[part[len(part) // 2]], cluster[part[0]]
    keys = np.stack([readings.series, time, cluster])
    _, first, row = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    sigma = np.bincount(row, readings.sigma**-2.0) ** -0.5
    means = replace(readings[first], time=time[first], sigma=sigma)
    few = Predictor(whole.predictor.simulator, experiments, means, whole.predictor.workers)
    misfit = replace(whole.misfit, observed=readings.value[first], weight=1 / sigma)
    return Sample(whole, Problem(few, whole.parameters, misfit), row, np.zeros(len(row)))


def _typical(problem: Problem, run: Run, instants: Ints, most: int) -> Ints:
    """Return, for each of `instants`, the index among them of the one that stands for it."""
    flow, is_open = run.flow[instants], run.is_open[instants]
    times = run.scenario.on_the_clock(run.times[instants])
    switches = np.flatnonzero(is_open.any(axis=0) & ~is_open.all(axis=0))
    states = is_open[:, switches] * np.abs(flow[:, switches]).max(axis=0, initial=0)
    # A free tank remembers, so that one day's instant is not like another's.
    has_memory = bool(run.network.tank_at.keys() - run.scenario.measured_tanks)
    when = times if has_memory else times % DAY
    hours = times % DAY * min(most, _HOURS) // DAY * (not has_memory)
    count = min(_HOURS * _STATES_AN_HOUR, most)
    if not has_memory:  # a valve that shuts once needs one more cluster, and not one an hour
        in_usual_state = np.unique(is_open[:, switches], axis=0, return_counts=True)[1].max()
        count = min(count, _HOURS + len(instants) - int(in_usual_state))
    features = np.column_stack([states / (states.max(initial=0) or 1), 0.1 * when / DAY])
    telling = flow[:, np.argsort(-flow.var(axis=0), kind="stable")[:_TELLING_LINKS]]
    result = np.zeros(len(instants), dtype=int)
    for members in _bisected(features, _strata(problem, run, times, hours), count):
        result[members] = members[(_centred(telling[members]) ** 2).sum(axis=1).argmin()]
    return result


def _strata(problem: Problem, run: Run, times: Ints, hours: Ints) -> list[Ints]:
    """Return groups of instants that share their hour and their fitted pattern values."""
    keys = [hours[:, None]]
    entries = run.network.current_entries(times)
    for block in problem.parameters.blocks:
        if block.property == "pattern":
            keys.append((block.membership @ np.arange(1, len(block.groups) + 1))[entries])
    stratum = np.unique(np.hstack(keys), axis=0, return_inverse=True)[1]
    return [np.flatnonzero(stratum == number) for number in range(stratum.max() + 1)]


def _centred(states: Floats) -> Floats:
    return np.asarray(states - states.mean(axis=0))


def _bisected(states: Floats, clusters: list[Ints], count: int) -> list[Ints]:
    """Halve the most scattered cluster across its longest axis, until there are `count`."""

    def entry(members: Ints) -> tuple[float, int, Ints]:
        return -float((_centred(states[members]) ** 2).sum()), int(members[0]), members

    queue = sorted(map(entry, clusters))
    while len(queue) < count and queue[0][0] < -1e-12:
        members = heapq.heappop(queue)[2]
        spread = _centred(states[members])
        side = spread @ np.linalg.svd(spread, full_matrices=False)[2][0] > 0
        if side.all() or not side.any():
            side = np.arange(len(members)) < len(members) / 2
        heapq.heappush(queue, entry(members[side]))
        heapq.heappush(queue, entry(members[~side]))
    return [members for *_, members in queue]
