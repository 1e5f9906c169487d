"""How far the fitted values can be trusted.

The fit weighs readings as if they were independent and of the stated size. With `C` their real
covariance (see `colouring`), `P` the prior's precision and `H = JᵀJ + P`, its error has covariance

    H⁻¹ (Jᵀ C J + P) H⁻¹

which is the usual `H⁻¹` when `C = I`. Errors are never taken to be smaller than the fit took them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, eye_array

from calibra.arrays import Floats, Ints
from calibra.inverse.gauss_newton import (
    InDataSpace,
    InParameterSpace,
    Quadratic,
    positive_root,
    quadratic_model,
    solve_positive,
)
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.colouring import Colouring
from calibra.uncertainty.noise import Noise, estimate_noise
from calibra.uncertainty.shared_errors import shared_errors

_NO_PRIOR_PRECISION = 1e-4  # a spread a hundred times the kind's usual one, to keep H invertible
_DRAWS = 128
_PAIRED_MOST = 1500


class Covariance(Protocol):
    variance: Floats

    def among(self, chosen: Ints) -> Floats:
        """The matrix for those parameters."""

    def variance_of(self, mixtures: csr_array) -> Floats:
        """Of each row's combination of the parameters."""

    def root(self, random: np.random.Generator) -> Floats:
        """`R` with `R Rᵀ` the covariance: exactly for a few parameters, else by random draws."""


@dataclass(frozen=True)
class Uncertainty:
    covariance: Covariance
    noise: Noise
    freedom: float  # how many independent combinations of the parameters the data determine

    @property
    def resolution(self) -> Floats:
        """1 − posterior variance / prior variance; with no prior, against the kind's usual one."""
        return np.clip(1 - self.covariance.variance, 0.0, 1.0)

    def correlated_pairs(self, least: float = 0.9) -> list[tuple[int, int, float]]:
        """Pairs of parameters whose errors move together, strongest first."""
        chosen = np.argsort(self.covariance.variance, kind="stable")[:_PAIRED_MOST]
        spread = np.sqrt(np.maximum(self.covariance.variance[chosen], 1e-300))
        correlation = np.triu(self.covariance.among(chosen) / np.outer(spread, spread), 1)
        pairs = [
            (int(chosen[[i, j]].min()), int(chosen[[i, j]].max()), min(max(r, -1.0), 1.0))
            for i, j in np.argwhere(np.abs(correlation) >= least)
            for r in [float(correlation[i, j])]
        ]
        return sorted(pairs, key=lambda pair: -abs(pair[2]))


def regular_precision(problem: Problem) -> Floats:
    """The prior's precision, with a trace of one where there is none, so that it inverts."""
    return np.maximum(problem.precision, _NO_PRIOR_PRECISION)


class Posterior:
    """`H⁻¹` at a point, and the noise that the residuals there show."""

    def __init__(
        self,
        problem: Problem,
        evaluation: Evaluation,
        model: Quadratic | None = None,
    ) -> None:
        self._problem, self._evaluation, misfit = problem, evaluation, problem.misfit
        self._precision = regular_precision(problem)
        self._weight = misfit.row_weights(evaluation.simulated)
        self.model = model or quadratic_model(problem, evaluation)
        if isinstance(self.model, InParameterSpace):
            self._inverse = solve_positive(
                self.model.normal + np.diag(self._precision), np.eye(problem.size)
            )
            self.freedom = float(np.sum(self._inverse * self.model.normal))
        else:
            self._inner = np.eye(len(self._weight)) + self.model.product(self._precision)
            self._inverse = solve_positive(self._inner, np.eye(len(self._weight)))
            self.freedom = float(len(self._weight) - np.trace(self._inverse))
        observations, used = problem.observations, misfit.weight > 0
        # A robust loss caps an outlier's pull, and so its part in the error.
        capped = np.divide(self._weight, misfit.weight, out=np.zeros(len(used)), where=used) ** 2
        self._standardised = capped * (evaluation.simulated - misfit.observed) / observations.sigma
        self.noise = estimate_noise(observations, self._standardised, used, self.freedom)

    @cached_property
    def optimum(self) -> Floats:
        """Where the objective would be least, were the model linear and free of bounds."""
        return self._evaluation.x + self.step(self._evaluation.x)

    def step(self, from_prior: Floats) -> Floats:
        """To that optimum, from a point so far from the prior's centre."""
        gradient = self.model.gradient + self._problem.precision * from_prior
        if isinstance(self.model, InParameterSpace):
            return np.asarray(-self._inverse @ gradient)
        plain, jacobian = gradient / self._precision, self.model.jacobian
        return np.asarray(self._inverse @ (jacobian @ plain) @ jacobian / self._precision - plain)

    def information(self, chosen: Ints) -> Floats:
        """What the data take from the prior's covariance among some parameters that have one."""
        if isinstance(self.model, InParameterSpace):
            return np.eye(len(chosen)) - self._inverse[np.ix_(chosen, chosen)]
        columns = self.model.jacobian[:, chosen]
        return np.asarray(columns.T @ (self._inverse @ columns))

    def determined(self) -> Floats:
        """The diagonal of `information`, for all the parameters."""
        if isinstance(self.model, InParameterSpace):
            return np.asarray(1 - self._inverse.diagonal())
        jacobian = self.model.jacobian
        return np.asarray(np.einsum("ij,ij->j", self._inverse @ jacobian, jacobian))

    def hat(self, rows: Ints, weighted: Floats) -> Floats:
        """`R`, where `R Rᵀ` is the hat matrix among these rows of the `weighted` Jacobian."""
        if isinstance(self.model, InParameterSpace):
            return np.asarray(weighted @ self._inverse_root)
        shares, axes = np.linalg.eigh(np.eye(len(rows)) - self._inverse[np.ix_(rows, rows)])
        return np.asarray(axes * np.sqrt(np.clip(shares, 0.0, 1.0)))

    @cached_property
    def _inverse_root(self) -> Floats:
        assert isinstance(self.model, InParameterSpace)
        root = positive_root(self.model.normal + np.diag(self._precision))
        return np.asarray(solve_triangular(root, np.eye(len(root)), lower=True).T)

    def uncertainty(self, least_variance: Floats | float) -> Uncertainty:
        """`least_variance` is each reading's, in units of its stated one."""
        size = (
            self._weight
            * self._problem.observations.sigma
            * np.sqrt(np.maximum(self.noise.variance, least_variance))
        )
        readings = self._problem.observations
        shared = list(shared_errors(readings, self._standardised, self._problem.misfit.weight > 0))
        colour = Colouring(readings.series, self.noise.correlation, size, shared)
        covariance: Covariance
        if isinstance(self.model, InDataSpace):
            covariance = _LowRank(
                self.model.jacobian, self._precision, self._inner, self._inverse, colour
            )
        else:
            middle = np.diag(self._precision)
            for rows, block in self._problem.jacobian_rows(self._evaluation):
                coloured = colour.own(rows, block * self._weight[rows, None])
                middle += coloured.T @ coloured
            middle += (coloured := colour.shared()).T @ coloured
            covariance = _Dense(self._inverse @ middle @ self._inverse)
        return Uncertainty(covariance, self.noise, self.freedom)


class _Dense:
    def __init__(self, matrix: Floats) -> None:
        self._matrix = (matrix + matrix.T) / 2
        self.variance = np.maximum(self._matrix.diagonal(), 0.0)

    def among(self, chosen: Ints) -> Floats:
        return self._matrix[np.ix_(chosen, chosen)]

    def variance_of(self, mixtures: csr_array) -> Floats:
        return np.asarray(mixtures.multiply(mixtures @ self._matrix).sum(axis=1))

    def root(self, random: np.random.Generator) -> Floats:
        variances, axes = np.linalg.eigh(self._matrix)
        root = axes * np.sqrt(np.maximum(variances, 0.0))
        return root if len(root) <= _DRAWS else root @ _unit_draws(random, len(root))


class _LowRank:
    """The error is `K e + (I − K J) ξ`, for the gain `K`, noise `e` and a prior draw `ξ`."""

    def __init__(
        self,
        jacobian: Floats,
        precision: Floats,
        inner: Floats,
        inverse: Floats,
        colour: Colouring,
    ) -> None:
        count = len(jacobian)
        self._jacobian, self._prior = jacobian, 1 / precision
        coloured = np.vstack([colour.own(np.arange(count), np.eye(count)), colour.shared()])
        noise = coloured.T @ coloured
        self._noise_root = positive_root(noise + 1e-12 * np.eye(count))
        self._inverse = inverse
        self._core = inverse @ (noise - np.eye(count) - inner) @ inverse
        self.variance = self.variance_of(eye_array(len(precision), format="csr"))

    def variance_of(self, mixtures: csr_array) -> Floats:
        seen = mixtures.multiply(self._prior) @ self._jacobian.T
        change = np.einsum("ij,ij->i", seen @ self._core, seen)
        return np.asarray(np.maximum(mixtures.power(2) @ self._prior + change, 0.0))

    def among(self, chosen: Ints) -> Floats:
        columns = self._jacobian[:, chosen] * self._prior[chosen]
        return np.asarray(np.diag(self._prior[chosen]) + columns.T @ (self._core @ columns))

    def root(self, random: np.random.Generator) -> Floats:
        readings, size = self._jacobian.shape
        units = (
            np.eye(readings + size)
            if readings + size <= _DRAWS
            else _unit_draws(random, readings + size)
        )
        prior = np.sqrt(self._prior)[:, None] * units[readings:]
        surprise = self._inverse @ (self._noise_root @ units[:readings] - self._jacobian @ prior)
        return np.asarray(prior + self._prior[:, None] * (self._jacobian.T @ surprise))


def _unit_draws(random: np.random.Generator, size: int) -> Floats:
    """Random signs, which estimate a variance more closely than normal draws do."""
    return random.choice([-1.0, 1.0], (size, _DRAWS)) / np.sqrt(_DRAWS)
