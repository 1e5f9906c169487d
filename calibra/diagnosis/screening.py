"""How probable a sample of the readings is, with some faults in place and the parameters free.

Near a point, the readings have the covariance `L Lᵀ = E + J P⁻¹ Jᵀ`, for the ordinary errors `E`
and the prior's precision `P`. With `r₀` the residual carried back to the prior's centre, the
deviance is `|L⁻¹ r₀|² + ln det L Lᵀ`. So a further fault is judged on the part of it that
roughness, demand and ordinary errors could not have mimicked, even after a fit has absorbed it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular
from scipy.sparse import csr_array

from calibra.arrays import Bools, Floats, Ints
from calibra.diagnosis.ordinary_errors import OrdinaryErrors
from calibra.inverse.forward.hydraulic import Hydraulic
from calibra.inverse.gauss_newton import positive_root
from calibra.inverse.observations import Experiment, Observations, thinned
from calibra.inverse.predictor import Predictor
from calibra.inverse.problem import Evaluation, Problem
from calibra.network.probes import QUALITY
from calibra.uncertainty.posterior import regular_precision

_MOST_READINGS, _READINGS_A_SERIES = 640, 25
_RESIZINGS, _SETTLED = 8, 1.0  # of the errors; a change of the deviance
_OUT_OF_STEP, _FEW = 12.0, 0.2  # times the usual mean square; a share of the instants
_LARGEST_CUT = -0.9  # of a fault's size, in one step
_LONGEST_MOVE = 3.0  # of a parameter in one step, in prior spreads


@dataclass(frozen=True, eq=False)
class Fault:
    """A change to one entry of a property, or else an `effect` on the readings themselves."""

    kind: str
    element: int  # a link, a node or a sensor
    size: Floats  # one number, or one for each column of `effect`
    price: float  # the gain that chance could give to the best of its kind
    property: str = ""
    effect: Floats | None = None
    flow: float = np.nan  # of a leak or an inflow, for each unit of its size
    alike: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def closure(cls, link: int, price: float = 0.0) -> "Fault":
        """An open link that is really shut."""
        return cls("status", link, -np.ones(1), price, "open")


def sampled(problem: Problem, is_hydraulic: Bools, residuals: Floats) -> Problem:
    """Some of the steady and extended readings, which bounds the cost. `residuals` are a fit's."""
    readings = problem.observations
    eligible = is_hydraulic[readings.experiment] & (readings.weight > 0)
    eligible &= readings.quantity != QUALITY
    eligible &= ~_out_of_step(readings, residuals)
    most = min(_READINGS_A_SERIES * max(readings.series.max() + 1, 8), _MOST_READINGS)
    return problem.restricted(thinned(readings, eligible, most))


def _out_of_step(readings: Observations, residuals: Floats) -> Bools:
    """The few instants that are far worse than the rest, and so no lasting fault's doing.

    A pump has switched at another time, or a meter's gap was filled by a guess.
    """
    scaled, result = pd.Series(residuals / readings.sigma), np.zeros(len(readings), dtype=bool)
    squares = (scaled - scaled.groupby(readings.series).transform("median")) ** 2
    for _, part in squares.groupby(readings.experiment):
        at_instant = part.groupby(readings.time[part.index]).transform("mean")
        usual = max(_OUT_OF_STEP * at_instant.median(), at_instant.quantile(1 - _FEW))
        result[part.index] = at_instant > usual
    return result


def evaluate_with(problem: Problem, x: Floats, faults: Sequence[Fault]) -> Evaluation:
    """The problem evaluated at `x`, with these faults put into the network."""
    properties, predictor = dict(problem.properties(x)), problem.predictor
    for fault in faults:
        if fault.kind == "inflow":  # an emitter only ever takes water out
            predictor = _drawing(predictor, fault.element, fault.size[0] * fault.flow)
        elif fault.property:
            properties[fault.property] = changed = np.array(properties[fault.property])
            changed[fault.element] += fault.size[0]
    return problem.evaluated(x, predictor.predict(properties))


def _drawing(predictor: Predictor, node: int, flow: float) -> Predictor:
    def changed(experiment: Experiment) -> Experiment:
        if not isinstance(forward := experiment.forward, Hydraulic):
            return experiment
        drawn = forward.scenario.extra_demand
        scenario = replace(
            forward.scenario, extra_demand={**drawn, node: drawn.get(node, 0) + flow}
        )
        return replace(experiment, forward=replace(forward, scenario=scenario))

    experiments = list(map(changed, predictor.experiments))
    return Predictor(predictor.simulator, experiments, predictor.observations, predictor.workers)


class Screen:
    def __init__(
        self,
        problem: Problem,
        evaluation: Evaluation,
        faults: Sequence[Fault],
        earlier: "Screen | None" = None,
    ) -> None:
        self.problem, self.evaluation, self.faults = problem, evaluation, list(faults)
        self.x, readings = evaluation.x, problem.observations
        self._weight = weight = np.sqrt(readings.weight) / readings.sigma
        self._errors: OrdinaryErrors = (
            earlier._errors if earlier else OrdinaryErrors(problem, evaluation, weight)
        )
        self._sizes: Floats = earlier._sizes if earlier else self._errors.first_sizes
        self._jacobian = problem.jacobian(evaluation) * weight[:, None]
        self._prior = 1 / regular_precision(problem)
        self._columns = [part * weight[:, None] for part in self._effects()]
        scaled = self._jacobian * np.sqrt(self._prior)
        self._fit_errors(scaled @ scaled.T)
        # What the model really reaches here; `deviance` is what its linearisation promises.
        noise = positive_root(self._errors.covariance(self._sizes))
        white = solve_triangular(noise, self._residuals(evaluation, faults), lower=True)
        self.reached = float(white @ white + problem.precision @ self.x**2) + self._log_determinant

    @property
    def is_strained(self) -> bool:
        """Whether some ordinary error is as large as it may be, and so may cover a fault."""
        return bool((self._sizes >= self._errors.largest).any())

    def _effects(self) -> list[Floats]:
        """Of each fault's size on the readings. A status has no size."""
        changes = [one for one in self.faults if one.property not in ("", "open")]
        pools = [(one.property, np.array([one.element])) for one in changes]
        slopes = dict(zip(changes, self.signatures(pools) if pools else (), strict=True))
        nothing = np.zeros((len(self._weight), 0))
        return [
            slopes.get(one, nothing) if one.effect is None else one.effect for one in self.faults
        ]

    def signatures(self, pools: Sequence[tuple[str, Ints]]) -> list[Floats]:
        """For each pool of a property's entries, the readings' derivatives to them."""
        prediction, ends = self.evaluation.prediction, np.cumsum([len(pool) for _, pool in pools])
        directions: dict[str, csr_array] = {}
        for (name, pool), end in zip(pools, ends, strict=True):
            entries = np.ones(len(pool)), (pool, np.arange(end - len(pool), end))
            part = csr_array(entries, (len(prediction.properties[name]), ends[-1]))
            directions[name] = directions[name] + part if name in directions else part
        return np.split(self.problem.predictor.matrix(prediction, directions), ends[:-1], axis=1)

    def _fit_errors(self, of_parameters: Floats) -> None:
        sized = np.hstack([np.zeros((len(self._weight), 0)), *self._columns])
        self.deviance = np.inf
        for done in range(_RESIZINGS + 1):
            self._root = positive_root(self._errors.covariance(self._sizes) + of_parameters)
            self._sized = self._solve(sized)
            self._basis = np.linalg.qr(self._sized)[0]
            self.unexplained = self.remainder(self.evaluation)
            self._log_determinant = 2 * float(np.log(self._root.diagonal()).sum())
            earlier = self.deviance
            self.deviance = float(self.unexplained @ self.unexplained) + self._log_determinant
            if done == _RESIZINGS or abs(earlier - self.deviance) < _SETTLED:
                return
            half = np.tril(lapack.dpotri(self._root, lower=True)[0])
            pull = self._solve(self.unexplained, transposed=True)
            self._sizes = self._errors.resized(self._sizes, half + np.tril(half, -1).T, pull)

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        return np.asarray(
            solve_triangular(self._root, right, int(transposed), True, check_finite=False)
        )

    def _residuals(self, evaluation: Evaluation, faults: Sequence[Fault]) -> Floats:
        effects = sum(fault.effect @ fault.size for fault in faults if fault.effect is not None)
        return np.asarray(
            self._weight * (evaluation.simulated + effects - self.problem.observations.value)
        )

    def _carried_back(self, evaluation: Evaluation) -> Floats:
        return self._solve(self._residuals(evaluation, self.faults) - self._jacobian @ evaluation.x)

    def remainder(self, evaluation: Evaluation) -> Floats:
        """What the parameters, and the sizes of the faults in place, cannot explain."""
        whole = self._carried_back(evaluation)
        return np.asarray(whole - self._basis @ (whole @ self._basis))

    def distinct_part(self, effects: Floats) -> Floats:
        """The part of each column, a change of simulated values, that nothing else can mimic."""
        whole = self._solve(self._weight[:, None] * effects)
        if self._basis.size:
            whole -= self._basis @ (self._basis.T @ whole)
        return whole

    def best_x(self, remainder: Floats) -> Floats:
        """A step towards the parameters that would leave only this remainder."""
        x = -self._prior * (self._solve(remainder, transposed=True) @ self._jacobian)
        step, parameters = x - self.x, self.problem.parameters
        step *= ~parameters.is_discrete
        longest = np.abs(step * (parameters.kinds != "sensor_offset")).max(initial=0)
        return parameters.snapped(self.x + step / max(longest / _LONGEST_MOVE, 1.0))

    def resized_faults(self) -> list[Fault]:
        """Each at its best size. A leak, an inflow or a loss keeps its sign."""
        steps = np.linalg.lstsq(self._sized, -self._carried_back(self.evaluation), rcond=None)[0]
        parts = np.split(steps, np.cumsum([columns.shape[1] for columns in self._columns]))
        resized = []
        for fault, step in zip(self.faults, parts, strict=False):
            if fault.property and len(step):
                step = fault.size * np.maximum(step / fault.size, _LARGEST_CUT)
            resized.append(replace(fault, size=fault.size + step) if len(step) else fault)
        return resized

    def gain_of(self, fault: Fault) -> float:
        """What the deviance would lose without a fault that has a size, to first order."""
        place = sum(c.shape[1] for c in self._columns[: self.faults.index(fault)])
        column, others = self._sized[:, place], np.delete(self._sized, place, axis=1)
        basis = np.linalg.qr(others)[0]
        return float(np.sum((fault.size[0] * (column - basis @ (column @ basis))) ** 2))
