"""All that a fit knows at one moment. Each update makes a new state of the last."""

from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.inverse.condensing import Sample
from calibra.inverse.parameters import Parameters
from calibra.inverse.problem import Evaluation, Problem
from calibra.uncertainty.error_model import ErrorModel
from calibra.uncertainty.posterior import Posterior, Uncertainty


class Weighing(Enum):
    """How far the errors that the residuals show may change the weights of the readings."""

    STATED = "not at all"
    POOLED = "by one factor for each quantity, which keeps a study's own balance of sensors"
    FULL = "sensor by sensor, and for what they share"


@dataclass(frozen=True, eq=False)
class Fault:
    """One or more parameters that have left their prior, or that might."""

    members: Ints
    price: float  # the gain that the best of its kind passes by chance once in 500 fits
    gain: float = 0.0  # how far the objective falls with it, all other values following
    explained: float = 0.0  # that, as a share of the objective without it
    width: float = 0.0  # of its members' prior, while it is in the fit
    alike: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))  # other parameters
    is_confirmed: bool = False  # by a simulation; else derivatives predict the gain
    is_placed: bool = False  # it has been searched for again, with all the others in the fit

    @property
    def first(self) -> int:
        return int(self.members[0])

    @property
    def is_paid_for(self) -> bool:
        return self.gain >= self.price


@dataclass(frozen=True, eq=False)
class FitState:
    sample: Sample  # the readings in use
    errors: ErrorModel
    weighing: Weighing
    point: Posterior  # the values, in the problem that the other fields make
    block_widths: Floats  # each block's prior, over the stated one; 0 for one that rests
    faults: tuple[Fault, ...] = ()
    dismissed: tuple[Fault, ...] = ()  # those that were taken in, and did not pay
    rivals: tuple[tuple[Fault, Floats], ...] = ()  # the likeliest others, each with its `x`
    is_screened: bool = False  # the last screen found no fault worth a trial
    is_converged: bool = False

    @property
    def parameters(self) -> Parameters:
        return self.sample.whole.parameters

    @property
    def problem(self) -> Problem:
        return self.point.problem

    @property
    def evaluation(self) -> Evaluation:
        return self.point.evaluation

    @property
    def x(self) -> Floats:
        return self.evaluation.x

    def revised(self, evaluation: Evaluation | None = None, **changes: object) -> "FitState":
        """Return the state with these fields changed, whose new problem is still to be solved."""
        state = replace(self, **changes)  # type: ignore[arg-type]
        widths, stated = state.block_widths[state.parameters.block_of], state.sample.problem
        for fault in state.faults:
            widths[fault.members] = fault.width
        if state.weighing is Weighing.STATED:
            problem = Problem(stated.predictor, stated.parameters, stated.misfit, widths)
        else:
            errors = state.errors.pooled() if state.weighing is Weighing.POOLED else state.errors
            problem = errors.weigh(stated, widths)
        point = Posterior(problem, evaluation or self.evaluation)
        return replace(state, point=point, is_converged=False)

    def absorbed(self) -> Floats:
        """Return the degrees of freedom that the fit has taken from each series."""
        series = self.errors.series_of(self.problem.observations)
        leverage = self.point.model.leverage[: len(series)]
        return np.asarray(np.bincount(series, leverage, len(self.errors.keys)))

    @cached_property
    def errors_shown(self) -> ErrorModel:
        """The error model that the residuals here show."""
        sample, evaluation, row = self.sample, self.evaluation, self.sample.row
        # A reading that is charged for a switch's time says nothing of the noise.
        is_on_time = (evaluation.simulated == evaluation.prediction.simulated)[row]
        # A robust loss caps an outlier's pull, and so its part in the error.
        capped = self.problem.misfit.robust_weights(evaluation.simulated)[row] ** 2
        residuals, used = capped * sample.residuals(evaluation), sample.is_used
        recurring = (residuals - sample.scatter) * (sample.repeats > 1)
        return self.errors.estimate(
            sample.whole.observations,
            residuals,
            used & is_on_time,
            self.absorbed(),
            recurring,
            sample.repeats,
        )

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The values' uncertainty under the errors shown, whatever weights the fit was given."""
        stated = self.sample.problem
        weight = (stated.misfit.weight > 0) / stated.observations.sigma
        plain = Problem(stated.predictor, stated.parameters, replace(stated.misfit, weight=weight))
        # That the data did not need a prior's whole width does not prove it too wide.
        widths = np.where(self.problem.widths > 0, np.maximum(self.problem.widths, 1.0), 0.0)
        problem = self.errors_shown.weigh(plain, widths)
        return Uncertainty(Posterior(problem, self.evaluation))
