"""EPANET's head-loss formulas and their derivatives, in the model's own units.

The constants are EPANET's, in feet and cubic feet a second. They have to be, rounding and all,
for the derivatives to be those of the solution that EPANET gives.
"""

from dataclasses import dataclass

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.network.model import Network, Properties, curve_slope
from calibra.network.units import FOOT

HAZEN_WILLIAMS_EXPONENT = 1.852  # of the flow, as EPANET rounds it
WATER_VISCOSITY = 1.1e-5  # ft²/s: EPANET's kinematic viscosity of water at 20 °C
LAMINAR_REYNOLDS = 2000.0  # up to which EPANET takes the flow as laminar
TURBULENT_REYNOLDS = 4000.0  # from which EPANET uses the Swamee-Jain formula
_GRAVITY = 32.2  # ft/s², as EPANET rounds it
_MINOR_LOSS = 0.02517  # s²/ft: 8 / (g π²), as EPANET rounds it
_SHUTOFF_RATIO = 1.33334  # shutoff head over design head, which EPANET gives a one-point pump curve


@dataclass(frozen=True)
class Friction:
    """Friction loss along pipes at given flows, and its derivatives."""

    loss: Floats  # signed as the flow
    slope: Floats  # per unit of flow
    by_roughness: Floats
    by_diameter: Floats


def diameter_in_feet(network: Network, diameter: Floats) -> Floats:
    """Return diameters in feet, as EPANET's formulas take them."""
    return diameter * network.units.diameter_metres / FOOT


def velocity_head(network: Network, diameter: Floats) -> Floats:
    """Return the `k` in `loss = k K q²` for a minor-loss coefficient `K`, in model units."""
    units = network.units
    return (
        _MINOR_LOSS / diameter_in_feet(network, diameter) ** 4 * units.per_foot / units.per_cfs**2
    )


def _swamee_jain(
    reynolds: Floats | float, relative: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return Swamee and Jain's friction factor `f`, its two slopes, and `y`.

    `f = 0.25 / log₁₀²(y)`, where `y = ε / (3.7 D) + 5.74 / Re^0.9`.
    """
    viscous = 5.74 / reynolds**0.9
    inner = relative / 3.7 + viscous
    factor = 0.25 / np.log10(inner) ** 2
    by_inner = -2 * factor / (inner * np.log(inner))
    return factor, -0.9 * viscous * by_inner, by_inner / 3.7, inner


def darcy_factor(reynolds: Floats, relative: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the Darcy-Weisbach friction factor `f`, `df/d(ln Re)`, and `df/d(ε/D)`.

    Laminar (64/Re) up to Re 2000, Swamee-Jain from 4000, and between them the cubic that matches
    the value and the slope of both.

    >>> round(float(darcy_factor(np.array([1e5]), np.array([1e-3]))[0][0]), 4)
    0.0223
    """
    factor, by_reynolds, by_relative, _ = _swamee_jain(
        np.maximum(reynolds, TURBULENT_REYNOLDS), relative
    )
    between = (reynolds > LAMINAR_REYNOLDS) & (reynolds < TURBULENT_REYNOLDS)
    if between.any():
        relative = np.broadcast_to(relative, between.shape)[between]
        top, top_slope, top_by_relative, inner = _swamee_jain(TURBULENT_REYNOLDS, relative)
        slope_by_relative = -top_slope * (1 + 3 / np.log(inner)) / (3.7 * inner)
        t = reynolds[between] / LAMINAR_REYNOLDS - 1
        # Hermite basis in t; slopes in t are half those in ln Re at the top, and equal at the foot.
        rise, lean = t * t * (3 - 2 * t), t * t * (t - 1) / 2
        factor[between] = 0.032 * (1 - rise - t * (1 - t) ** 2) + top * rise + top_slope * lean
        by_t = (top - 0.032) * 6 * t * (1 - t) - 0.032 * (1 - t) * (1 - 3 * t)
        by_reynolds[between] = (1 + t) * (by_t + top_slope * t * (3 * t - 2) / 2)
        by_relative[between] = top_by_relative * rise + slope_by_relative * lean
    laminar = reynolds <= LAMINAR_REYNOLDS
    factor[laminar] = 64 / reynolds[laminar]
    by_reynolds[laminar] = -factor[laminar]
    by_relative[laminar] = 0.0
    return factor, by_reynolds, by_relative


class PipeLaw:
    """The friction law of some pipes, with everything that does not depend on flow worked out.

    The loss `h`, the length `L` and the diameter `D` are in ft, and the flow `q` in ft³/s:

        Hazen-Williams   h = 4.727 L q^1.852 / (C^1.852 D^4.871)
        Darcy-Weisbach   h = 8 f L q² / (g π² D⁵)
        Chezy-Manning    h = (4 n / (1.49 π D²))² (D / 4)^−1.333 L q²
    """

    def __init__(self, network: Network, properties: Properties, pipes: Ints) -> None:
        units, self.formula = network.units, network.options.headloss
        self._roughness = properties["roughness"][pipes]
        self._diameter = properties["diameter"][pipes]
        feet = diameter_in_feet(network, self._diameter)
        length = network.length[pipes] / units.per_foot
        if self.formula == "H-W":
            self.exponent = HAZEN_WILLIAMS_EXPONENT
            self._powers = -self.exponent, -4.871
            resistance = 4.727 * length / self._roughness**self.exponent / feet**4.871
        elif self.formula == "C-M":
            self.exponent = 2.0
            self._powers = 2.0, -5.333
            resistance = (4 * self._roughness / (1.49 * np.pi * feet**2)) ** 2 * length
            resistance *= (feet / 4) ** -1.333
        else:
            self.exponent = 2.0
            resistance = length / (2 * _GRAVITY * feet * (np.pi * feet**2 / 4) ** 2)
            viscosity = WATER_VISCOSITY * network.options.viscosity
            self._reynolds_per_flow = 4 / (np.pi * viscosity * feet * units.per_cfs)
            self._relative_per_roughness = 1 / (1000 * units.per_foot * feet)
        self._resistance = resistance * units.per_foot / units.per_cfs**self.exponent

    def at(self, flow: Floats) -> Friction:
        """Return the head loss along each pipe at these flows, with its derivatives."""
        size = np.maximum(np.abs(flow), 1e-30)
        per_flow = self._resistance * size ** (self.exponent - 1)
        if self.formula != "D-W":
            loss = per_flow * flow
            return Friction(
                loss,
                self.exponent * per_flow,
                loss * (self._powers[0] / self._roughness),
                loss * (self._powers[1] / self._diameter),
            )
        relative = self._roughness * self._relative_per_roughness
        factor, by_reynolds, by_relative = darcy_factor(size * self._reynolds_per_flow, relative)
        per_factor = per_flow * flow
        return Friction(
            per_factor * factor,
            per_flow * (2 * factor + by_reynolds),
            per_factor * by_relative * self._relative_per_roughness,
            -per_factor * (5 * factor + by_reynolds + relative * by_relative) / self._diameter,
        )


def power_curve(curve: Floats) -> tuple[float, float, float] | None:
    """Return `(h₀, r, n)` of `gain = h₀ − r qⁿ`, or None if EPANET fits none to the curve.

    >>> [round(x, 3) for x in power_curve(np.array([[0, 100.0], [10, 90], [20, 60]]))]
    [100.0, 0.1, 2.0]
    """
    if len(curve) == 1:
        ((flow, gain),) = curve
        curve = np.array([[0, _SHUTOFF_RATIO * gain], [flow, gain], [2 * flow, 0]])
    if len(curve) != 3 or curve[0, 0] != 0:
        return None
    (_, shutoff), (q1, h1), (q2, h2) = curve
    exponent = np.log((shutoff - h2) / (shutoff - h1)) / np.log(q2 / q1)
    return float(shutoff), float((shutoff - h1) / q1**exponent), float(exponent)


def valve_capacity(curve: Floats | None, percent_open: float) -> tuple[float, float]:
    """Return a positional valve's flow coefficient over its fully open one, and its slope."""
    points = np.array([[0.0, 0.0], [100.0, 100.0]])
    if curve is not None:
        points = np.vstack([points[0], curve[(curve[:, 0] > 0) & (curve[:, 0] < 100)], points[1]])
    share = float(np.interp(percent_open, *points.T)) / 100
    return max(share, 1e-6), curve_slope(points, percent_open) / 100 * (percent_open < 100)
