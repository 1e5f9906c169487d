"""The errors that any field study has, which are no reason to name a fault.

Their covariance among a sample of readings is `Σ θₖ Kₖ`, over these kinds:

- each sensor's noise, and the part of its error that lasts for hours;
- its constant: a logger's height, or a meter's gain;
- pipes and customers that differ from the model one by one;
- the day's demand differing from the model's, by zone and by customer. With `S` the readings'
  derivative to the demands, that is `S Sᵀ`, fading with the time between two readings.

The sizes `θ` are those that make the readings most probable. Those that could mimic a fault are
bounded, or they would swallow it.
"""

import numpy as np
from scipy.sparse import csr_array

from calibra.arrays import Floats
from calibra.inverse.problem import Evaluation, Problem
from calibra.network.probes import DEMAND, FLOW
from calibra.network.topology import zones
from calibra.network.units import HOUR

_FADING = 4 * HOUR  # s
_HEIGHT, _METER_GAIN = 0.4, 0.03  # m; these and the next are the largest spreads
_ROUGHNESS, _DEMAND, _DAYS_DEMAND, _CUSTOMERS_DAY = 0.15, 0.25, 0.3, 1.0
_LEAST_NOISE, _NEGLIGIBLE = 0.04, 1e-4  # of a default sigma's variance; of any other
_DRAWS = 64  # random mixtures of the pipes or the customers, which stand for them all


class OrdinaryErrors:
    def __init__(self, problem: Problem, evaluation: Evaluation, weight: Floats) -> None:
        """In units of 1 / `weight`."""
        readings, network = problem.observations, problem.predictor.simulator.network
        pipes, customers, by_zone = (
            part * weight[:, None] for part in _responses(problem, evaluation)
        )
        fading = np.exp(-np.abs(np.subtract.outer(readings.time, readings.time)) / _FADING)
        fading *= np.equal.outer(readings.experiment, readings.experiment)
        is_same = np.equal.outer(readings.sensor, readings.sensor)
        is_flow = np.isin(readings.quantity, (FLOW, DEMAND))
        height = _HEIGHT / network.units.metres * readings.probes.scale(network)
        constant = weight * np.where(is_flow, _METER_GAIN * readings.value, height)
        by_customer = customers @ customers.T
        kinds: list[tuple[Floats, float, float]] = [
            (is_same * np.outer(constant, constant), _NEGLIGIBLE, 1.0),
            (_ROUGHNESS**2 * pipes @ pipes.T + _DEMAND**2 * by_customer, _NEGLIGIBLE, 1.0),
            (_DAYS_DEMAND**2 * fading * (by_zone @ by_zone.T), _NEGLIGIBLE, 1.0),
            (_CUSTOMERS_DAY**2 * fading * by_customer, _NEGLIGIBLE, 1.0),
        ]
        for alike in (one for one in (is_flow, ~is_flow) if one.any()):
            least = 1.0 if readings.sigma_stated[alike].any() else _LEAST_NOISE
            kinds.append((np.diag(1.0 * alike), least, np.inf))
            kinds.append((fading * is_same * alike, _NEGLIGIBLE, np.inf))
        self._kernels = np.array([kernel.ravel() for kernel, _, _ in kinds])
        self._least, self.largest = np.array([limits for _, *limits in kinds]).T
        self._count = len(weight)
        self.first_sizes = np.clip(np.where(np.isinf(self.largest), 1.0, 0.1), self._least, None)

    def covariance(self, sizes: Floats) -> Floats:
        """`Σ θₖ Kₖ`, for these sizes."""
        return np.asarray((sizes @ self._kernels).reshape(self._count, self._count))

    def resized(self, sizes: Floats, inverse: Floats, pull: Floats) -> Floats:
        """MacKay's step, from the whole covariance's `inverse` and that times the residuals."""
        shown, expected = (self._kernels @ part.ravel() for part in (np.outer(pull, pull), inverse))
        return np.clip(sizes * shown / np.maximum(expected, 1e-300), self._least, self.largest)


def _responses(problem: Problem, evaluation: Evaluation) -> list[Floats]:
    """Of the readings, to relative changes of the pipes, the customers and the zones."""
    network, properties = problem.predictor.simulator.network, evaluation.prediction.properties
    random, demand = np.random.default_rng(0), properties["demand"][:, None]
    roughness = properties["roughness"] * (4 if network.options.headloss == "D-W" else 1)
    zone = np.unique(zones(network), return_inverse=True)[1][network.demand_node] % _DRAWS
    pipes, customers = (
        random.choice([-1.0, 1.0], (len(part), _DRAWS)) / np.sqrt(_DRAWS)
        for part in (roughness, demand)
    )
    by_zone = np.equal.outer(zone, np.arange(zone.max(initial=0) + 1))
    directions = {
        "roughness": np.pad(roughness[:, None] * pipes, ((0, 0), (0, _DRAWS + by_zone.shape[1]))),
        "demand": demand * np.hstack([0 * customers, customers, by_zone]),
    }
    matrix = problem.predictor.matrix(
        evaluation.prediction, {name: csr_array(part) for name, part in directions.items()}
    )
    return np.split(matrix, [_DRAWS, 2 * _DRAWS], axis=1)
