"""Outflows that depend on pressure: emitters, EPANET 2.3's leakage and pressure-driven demand."""

import numpy as np

from calibra.arrays import Floats
from calibra.network.model import Network, Properties
from calibra.network.units import FOOT

_ORIFICE = 4.8149866e-6  # 0.6 √(2g) in feet, times the m² in a mm²
_LEAST_HEAD = 1e-6  # in the model's unit of length; it keeps the slope of a square root finite


def emitter_flow_per_coefficient(network: Network, properties: Properties, head: Floats) -> Floats:
    """Return `pᵅ` at each node for `head` above it; negative where the emitter draws water in."""
    pressure = head * network.units.emitter_pressure_per_head
    sign = np.sign(pressure) if network.options.emitter_backflow else pressure > 0
    return np.asarray(
        sign * np.abs(pressure) ** properties["emitter_exponent"][0] * ~network.is_fixed_head
    )


def power_law_slope(flow: Floats, exponent: float, head: Floats) -> Floats:
    """Return dq/dh = n q / h for q = C hⁿ, kept finite where the head vanishes."""
    return np.asarray(exponent * np.abs(flow) / np.maximum(np.abs(head), _LEAST_HEAD))


def leakage_coefficients(network: Network) -> tuple[Floats, Floats]:
    """Return each node's `a` and `b` in `leak = a h^0.5 + b h^1.5`, gathered from its pipes."""
    units, is_junction = network.units, ~network.is_fixed_head
    junction_ends = np.maximum(is_junction[network.start].astype(int) + is_junction[network.end], 1)
    scale = _ORIFICE * network.length / 100 / junction_ends * units.per_cfs

    def gathered(per_pipe: Floats) -> Floats:
        ends = np.concatenate([network.start, network.end])
        return np.asarray(np.bincount(ends, np.tile(per_pipe, 2), network.node_count) * is_junction)

    return (
        gathered(scale * network.leak_area / FOOT**2 / units.per_foot**0.5),
        gathered(scale * network.leak_expansion / FOOT / units.per_foot**1.5),
    )


def delivered_share(network: Network, asked: Floats, head: Floats) -> tuple[Floats, Floats]:
    """Return the share of its demand that each node gets, and that share's slope with head.

    Between the two pressures the share is `((p − minimum) / (required − minimum))^exponent`.
    """
    law = network.options.pressure_demand
    if law is None:
        return np.ones(head.shape), np.zeros(head.shape)
    per_head = network.units.pressure_per_head / (law.required - law.minimum)
    level = head * per_head - law.minimum / (law.required - law.minimum)
    share = np.where(asked > 0, np.clip(level, 0, 1) ** law.exponent, 1.0)
    partial = (share > 0) & (share < 1)
    return share, partial * power_law_slope(share, law.exponent, level) * per_head
