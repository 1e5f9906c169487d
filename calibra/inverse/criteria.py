"""Statistics of a fit, and whether it is good enough to accept."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from calibra.arrays import Bools, Floats
from calibra.errors import InputError
from calibra.inverse.observations import Observations
from calibra.network.probes import HEAD, PRESSURE, QUANTITIES
from calibra.network.units import Units

WALSKI = {"walski-good": (1.5, 5.0), "walski-poor": (3.0, 10.0)}  # mean and largest difference, m


@dataclass(frozen=True)
class Band:
    """At least `share` of a quantity's readings lie within a distance, or a fraction of each."""

    quantity: str
    within: float
    is_fraction: bool
    share: float


@dataclass(frozen=True)
class Criteria:
    walski: str | None = None
    bands: Sequence[Band] = ()

    def require_readings(self, observations: Observations) -> None:
        present = {QUANTITIES[quantity] for quantity in np.unique(observations.quantity)}
        if self.walski and not present & {"pressure", "head"}:
            raise InputError(
                f"{self.walski} judges pressures and heads, and the study has neither."
            )
        for band in self.bands:
            if band.quantity not in present:
                raise InputError(
                    f"a band is set on {band.quantity}, of which there are no readings."
                )

    def judge(
        self, observations: Observations, simulated: Floats, units: Units
    ) -> dict[str, Any] | None:
        """Fitted and held-back readings must each pass."""
        if not self.walski and not self.bands:
            return None
        checks = [
            {"use": use} | check
            for use, chosen in uses(observations)
            for check in self._checks(
                observations[chosen], np.abs(simulated - observations.value)[chosen], units
            )
        ]
        return {
            "met": all(check["met"] for check in checks),
            "checks": checks,
            "bands": list(map(asdict, self.bands)),
        }

    def _checks(
        self, observations: Observations, miss: Floats, units: Units
    ) -> Iterator[dict[str, Any]]:
        quantity = observations.quantity
        heads = (miss / np.where(quantity == PRESSURE, units.pressure_per_head, 1.0))[
            np.isin(quantity, (PRESSURE, HEAD))
        ]
        if self.walski and len(heads):
            found = (heads.mean() * units.metres, heads.max() * units.metres)
            for name, value, limit in zip(
                ("mean", "largest"), found, WALSKI[self.walski], strict=True
            ):
                yield _check(
                    f"{name} pressure difference at most {limit:g} m", value, limit, value <= limit
                )
        for band in self.bands:
            if (own := quantity == QUANTITIES.index(band.quantity)).any():
                allowed = band.within * (
                    np.abs(observations.value[own]) if band.is_fraction else 1.0
                )
                share = float(np.mean(miss[own] <= allowed))
                within = (
                    f"{100 * band.within:g} %"
                    if band.is_fraction
                    else f"{band.within:g} {units.of(band.quantity)}"
                )
                name = f"{100 * band.share:g} % of {band.quantity} readings within {within}"
                yield _check(name, share, band.share, share >= band.share - 1e-12)


def _check(name: str, value: float, limit: float, met: bool) -> dict[str, Any]:
    return {"criterion": name, "value": float(value), "limit": limit, "met": bool(met)}


def uses(observations: Observations) -> Iterator[tuple[str, Bools]]:
    for use, chosen in (
        ("calibration", ~observations.held_back),
        ("validation", observations.held_back),
    ):
        if chosen.any():
            yield use, chosen


def statistics(observed: Floats, before: Floats, simulated: Floats) -> dict[str, Any]:
    residual = simulated - observed
    varies = np.ptp(observed) > 0 and np.ptp(simulated) > 0
    return {
        "count": len(observed),
        "rmse_before": float(np.sqrt(np.mean((before - observed) ** 2))),
        "rmse": float(np.sqrt(np.mean(residual**2))),
        "mae": float(np.abs(residual).mean()),
        "bias": float(residual.mean()),
        "max": float(np.abs(residual).max()),
        "correlation": float(np.corrcoef(observed, simulated)[0, 1]) if varies else None,
    }


def fit_by_use(
    observations: Observations, before: Floats, simulated: Floats
) -> dict[str, dict[str, Any]]:
    return {
        use: {
            name: statistics(observations.value[own], before[own], simulated[own])
            for index, name in enumerate(QUANTITIES)
            if (own := chosen & (observations.quantity == index)).any()
        }
        for use, chosen in uses(observations)
    }
