"""Let the data set the sizes of the errors, and the spreads of the default priors.

All three updates raise the evidence: the probability of the readings, with the parameters
integrated out of the linearised model. With `x` the optimum and `γ` the share of each prior
variance that the data remove:

- a sensor's variance is what its residuals show, allowing for what the fit absorbed;
- a block's spread is multiplied by `√(Σ x² / Σ γ)`, within the limits that the block sets;
- a value with `x² / γ` beyond chance is an outlier, such as a throttled valve among open ones. It
  gets the spread that suits it alone, and the next is judged with it in place. Under one normal
  prior its effect would be smeared over everything near it.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.inverse.parameters import Parameters
from calibra.inverse.priors import Adaptation
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.noise import populations
from calibra.uncertainty.posterior import Posterior

_LEAST_VARIANCE = 0.01  # of a default sigma's
_TAKEN_UP, _POOLED_READINGS = 0.5, 3
_INDEPENDENT_READINGS = 24  # a series counts for at least so many, however its errors persist
_LARGEST_CHANGE = 3.0  # of a block's spread, in one round
_FALSE_OUTLIERS, _OUTLIERS_A_ROUND = 0.002, 3
_ORDINARY = 2.0  # stated spreads, within which a value is no outlier
_SETTLED_NOISE, _SETTLED_SPREAD = 3.0, 1.3  # ratios, of variances and of spreads


@dataclass(frozen=True, eq=False)
class Scales:
    noise: Floats  # a series: its variance, over the stated one
    bulk: Floats  # a block: its spread, over the stated one
    outlying: Floats  # a parameter: likewise if it is an outlier, and else 0

    @classmethod
    def stated(cls, problem: Problem, x: Floats) -> "Scales":
        """A resting value that starts away from rest, as after an earlier fit, is an outlier."""
        parameters = problem.parameters
        outlying = np.where(parameters.rests & (x != 0), np.maximum(np.abs(x), 1.0), 0.0)
        series = problem.observations.series.max() + 1
        return cls(np.ones(series), np.ones(len(parameters.blocks)), outlying)

    def widths(self, parameters: Parameters) -> Floats:
        """A parameter: its spread, over the stated one."""
        sizes = [len(block.groups) for block in parameters.blocks]
        return np.maximum(np.repeat(self.bulk, sizes), self.outlying)

    def applied_to(self, stated: Problem) -> Problem:
        """The problem with these sizes of errors and spreads of priors."""
        parameters, misfit = stated.parameters, stated.misfit
        return Problem(
            stated.predictor,
            parameters.widened(self.widths(parameters)),
            replace(misfit, weight=misfit.weight / np.sqrt(self.noise[stated.observations.series])),
            parameters.rests & (self.outlying == 0),
        )

    def is_near(self, other: "Scales") -> bool:
        """Whether fitting again with the one in place of the other would change little."""
        return bool(
            np.abs(np.log(self.noise / other.noise)).max() < np.log(_SETTLED_NOISE)
            and np.abs(np.log(self.bulk / other.bulk)).max() < np.log(_SETTLED_SPREAD)
            and np.array_equal(self.outlying > 0, other.outlying > 0)
            and (self.outlying <= _LARGEST_CHANGE * other.outlying).all()
        )


def carried_over(evaluation: Evaluation, source: Problem, target: Problem) -> Evaluation:
    """The same evaluation, for a problem that differs only in its weights and spreads."""
    ratio = target.parameters.widths / source.parameters.widths
    jacobian = None if evaluation.jacobian is None else evaluation.jacobian * ratio
    return replace(evaluation, x=evaluation.x / ratio, jacobian=jacobian)


def with_noise_shown(
    scales: Scales, stated: Problem, evaluation: Evaluation, freedom: float | None
) -> Scales:
    """`freedom` is how many combinations of the parameters were fitted; None before any fit.

    Errors are never taken to be under a sigma that the study states. Errors that persist count
    as larger ones.
    """
    readings, misfit = stated.observations, stated.misfit
    is_on_time = evaluation.simulated == evaluation.prediction.simulated  # else it is a switch's
    series, used = readings.series, (misfit.weight > 0) & is_on_time
    # A robust loss caps an outlier's pull, and so its part in the error.
    capped = np.divide(
        misfit.row_weights(evaluation.simulated), misfit.weight, out=0.0 * used, where=used
    )
    residuals = capped**2 * (evaluation.simulated - misfit.observed) / readings.sigma
    count = np.maximum(np.bincount(series, used), 1)
    if freedom is None:  # the fit will take up each series' mean, and most of the rest
        residuals = (
            _TAKEN_UP * (residuals - (np.bincount(series, residuals) / count)[series]) * used
        )
    squares = np.bincount(series, residuals**2) / max(
        1 - (freedom or 0) / count.sum(), 1 / count.sum()
    )
    quantity = readings.quantity[np.unique(series, return_index=True)[1]]
    pooled = _typical(squares, count, quantity)
    variance = (squares + _POOLED_READINGS * pooled) / (count + _POOLED_READINGS)
    follows = np.append(series[1:] == series[:-1], False)
    lagged = np.bincount(series, residuals * np.roll(residuals, -1) * follows)
    rho = np.clip(lagged / np.maximum(np.bincount(series, residuals**2), 1e-300), 0.0, 0.99)
    lasting = np.clip((1 + rho) / (1 - rho), 1.0, np.maximum(count / _INDEPENDENT_READINGS, 1.0))
    least = np.where(np.bincount(series, readings.sigma_stated) > 0, 1.0, _LEAST_VARIANCE)
    return replace(scales, noise=np.maximum(variance * lasting, 1.0 if freedom is None else least))


def with_noise_by_quantity(scales: Scales, stated: Problem, posterior: Posterior) -> Scales:
    """For the parameters that a study chose, which are fitted to its own balance of sensors."""
    readings, used = stated.observations, stated.misfit.weight > 0
    shown, variance = posterior.noise.variance * posterior.noise.persistence, np.ones(len(used))
    keys = populations(readings)
    for alike in (keys == one for one in np.unique(keys[used])):
        variance[alike] = shown[alike & used].mean()
    variance = np.maximum(variance, np.where(readings.sigma_stated, 1.0, _LEAST_VARIANCE))
    return replace(
        scales, noise=np.bincount(readings.series, variance) / np.bincount(readings.series)
    )


def _typical(squares: Floats, count: Floats, quantity: Ints) -> Floats:
    """A series: the variance usual for its quantity, which one bad logger does not set."""
    result = np.zeros(len(count))
    for alike in (quantity == one for one in np.unique(quantity)):
        is_long = alike & (count > _POOLED_READINGS)
        mean = squares[alike].sum() / count[alike].sum()
        result[alike] = np.median((squares / count)[is_long]) if is_long.any() else mean
    return result


def with_priors_shown(scales: Scales, problem: Problem, posterior: Posterior) -> Scales:
    """The scales, with each block's prior as wide as the fitted values show it to be."""
    parameters = problem.parameters
    if not parameters.adapts:
        return scales
    scales, places = with_outliers(scales, problem, posterior), np.arange(len(parameters))
    bulk, x, determined = scales.bulk.copy(), posterior.optimum, posterior.determined()
    for number, how in _adapting(parameters):
        members = places[parameters.slices[number]]
        members = members[scales.outlying[members] == 0]
        # With no conviction, one value at the present spread holds a block that no data see.
        count, square = (how.conviction, bulk[number] ** -2) if how.conviction else (1.0, 1.0)
        change = np.sqrt(
            (x[members] @ x[members] + count * square) / (determined[members].sum() + count)
        )
        change = np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        bulk[number] = np.clip(bulk[number] * change, how.narrowest, how.widest)
    return replace(scales, bulk=bulk)


def _adapting(parameters: Parameters) -> list[tuple[int, Adaptation]]:
    return [(i, block.adaptation) for i, block in enumerate(parameters.blocks) if block.adaptation]


def with_outliers(scales: Scales, problem: Problem, posterior: Posterior) -> Scales:
    """Those found before are resized, or let go if they have come to nothing; a few are added."""
    parameters = problem.parameters
    places = np.arange(len(parameters))
    blocks = [places[parameters.slices[i]] for i, how in _adapting(parameters) if how.has_outliers]
    chosen = np.concatenate([places[:0], *blocks])
    outlying, widths = scales.outlying.copy(), parameters.widths[chosen]
    x, information = posterior.optimum[chosen], posterior.information(chosen)
    is_known = outlying[chosen] > 0
    size = np.sqrt(x**2 + np.maximum(1 - information.diagonal(), 0.0))
    is_needed = (widths * np.clip(x, parameters.lower[chosen], None)) ** 2 > _ORDINARY**2
    outlying[chosen[is_known]] = (widths * size * is_needed)[is_known]
    beyond_chance = 2 * np.log(max(len(chosen), 1) / _FALSE_OUTLIERS)
    has_room_below = parameters.lower[chosen] * widths < -1
    for _ in range(min(_OUTLIERS_A_ROUND, len(chosen))):
        shown = np.maximum(information.diagonal(), 1e-12)
        surprise = x**2 / shown * (~is_known & (has_room_below | (x > 0)))
        if surprise[best := int(surprise.argmax())] < beyond_chance:
            break
        added = (surprise[best] - 1) / shown[best]
        outlying[chosen[best]], is_known[best] = widths[best] * np.sqrt(1 + added), True
        pull = information[best] * added / surprise[best]
        x, information = x - pull * x[best], information - np.outer(pull, information[best])
    return replace(scales, outlying=outlying)
