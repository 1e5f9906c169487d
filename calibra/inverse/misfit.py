"""How differences from the readings add up to one number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats
from calibra.errors import InputError
from calibra.inverse.observations import Observations
from calibra.network.probes import QUANTITIES


@dataclass(frozen=True, eq=False)
class Misfit:
    """`Σ ρ(r²)`, with `r = whiten(weight · (simulated − observed))`.

    Whatever the objective, the weights are scaled so that noise of the stated size gives `r` a mean
    square of 1. That changes no minimum, and keeps the balance with the prior.
    """

    observed: Floats
    weight: Floats
    loss: str = "linear"
    loss_scale: float = 1.0
    published_scale: float = 1.0  # turns the sum back into the objective as its author defined it
    whiten: Callable[[Floats, Floats], Floats] | None = None  # of rows and their weights

    def whitened(self, changes: Floats) -> Floats:
        """Return changes of the simulated values, a vector or columns, as changes of `r`."""
        if self.whiten:
            return self.whiten(changes, self.weight)
        return np.asarray((changes.T * self.weight.astype(changes.dtype)).T)

    def residuals(self, simulated: Floats) -> Floats:
        """Return the weighted residuals `r`, in standard deviations."""
        return self.whitened(simulated - self.observed)

    def cost(self, simulated: Floats) -> float:
        """Return the misfit, `Σ ρ(r²)`."""
        return float(self._loss(simulated)[0].sum() * self.loss_scale**2)

    def robust_weights(self, simulated: Floats) -> Floats:
        """Return the factors on `r` under which plain least squares has the same gradient here."""
        return np.asarray(np.sqrt(self._loss(simulated)[1]))

    def _loss(self, simulated: Floats) -> tuple[Floats, Floats]:
        """Return the loss ρ of each reading, and its slope ρ'."""
        z = (self.residuals(simulated) / self.loss_scale) ** 2
        match self.loss:
            case "soft-l1":
                return 2 * (np.sqrt(1 + z) - 1), 1 / np.sqrt(1 + z)
            case "huber":
                size = np.sqrt(np.maximum(z, 1.0))
                return np.where(z <= 1, z, 2 * size - 1), 1 / size
            case "cauchy":
                return np.log1p(z), 1 / (1 + z)
        return z, np.ones(len(z))


def make_misfit(
    observations: Observations,
    objective: str = "chi-square",
    loss: str = "linear",
    loss_scale: float = 1.0,
    quantity_weights: Mapping[str, float] | None = None,
) -> Misfit:
    """Return the misfit of these readings, weighted as the objective asks."""
    value, quantity = observations.value, observations.quantity
    if objective == "relative":
        if (zeros := int((value == 0).sum())) > 0:
            raise InputError(
                f"the relative objective divides by each reading, and {zeros} are 0. Use "
                "chi-square."
            )
        divisor = np.abs(value)
    elif objective == "normalised":
        divisor = np.abs(np.bincount(quantity, value))[quantity]
        if not divisor.all():
            raise InputError(
                "the normalised objective divides by each quantity's sum, and one is 0. Use "
                "chi-square."
            )
    else:
        divisor = observations.sigma
    of_quantity = np.array([(quantity_weights or {}).get(name, 1.0) for name in QUANTITIES])
    scale = float(np.mean((observations.sigma / divisor) ** 2)) if len(value) else 1.0
    weight = np.sqrt(observations.weight * of_quantity[quantity] / scale) / divisor
    return Misfit(value, weight, loss, loss_scale, scale)
