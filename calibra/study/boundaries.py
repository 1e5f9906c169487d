"""Build the measured series that a scenario imposes on the model."""

from collections.abc import Iterator

import numpy as np

from calibra.errors import InputError
from calibra.errors import clock as as_clock
from calibra.field.clock import Clock
from calibra.hydraulics.scenario import Boundary
from calibra.network.model import LinkType, Network
from calibra.study.context import Context
from calibra.study.measurements import Measured
from calibra.study.schema.scenarios import ScenarioSpec
from calibra.study.window import shifted


def switchable(network: Network, link: int) -> int:
    if network.link_type[link] == LinkType.CHECK_VALVE:
        raise InputError(
            f"'{network.link_ids[link]}' has a check valve, whose status EPANET does not let "
            "anything set."
        )
    return link


def build_boundaries(
    context: Context,
    spec: ScenarioSpec,
    clock: Clock,
    period: tuple[int, int],
    shift: float,
    key: tuple[str, str],
) -> Iterator[Boundary]:
    seen = set()
    for index, source in enumerate(spec.boundaries):
        measured, ledger = context.read(source, clock, *key, "boundaries", index)
        for one in measured:
            with context.document.at(*key, "boundaries", index):
                boundary = _boundary(context, shifted(one, shift), period)
                if (boundary.quantity, boundary.element) in seen:
                    raise InputError(f"the {one.quantity} of '{one.series.name}' is imposed twice.")
            seen.add((boundary.quantity, boundary.element))
            ledger.used += len(boundary.times)
            ledger.left_out["not needed"] += len(one.series) - len(boundary.times)
            yield boundary


def _boundary(context: Context, measured: Measured, period: tuple[int, int]) -> Boundary:
    network, series, element = context.network, measured.series, measured.element
    quantity, name, values = measured.quantity, series.name, series.values
    if not len(series) or (series.times is None and len(series) > 1):
        raise InputError(f"'{name}' needs one value, or values with times, to impose.")
    if quantity == "head" and element in network.tank_at:
        quantity, values = "level", values - network.elevation[element]
    _require_imposable(network, quantity, element, name, values)
    if quantity == "level":
        tank = network.tank_at[element]
        slack = 0.01 * (tank.max_level - tank.min_level)
        if outside := int(
            ((values < tank.min_level - slack) | (values > tank.max_level + slack)).sum()
        ):
            context.warnings.append(
                f"{outside} imposed levels of {name} are outside the tank's range of "
                f"{tank.min_level:g} "
                f"to {tank.max_level:g}, and were clipped to it."
            )
    if series.times is None:
        return Boundary(quantity, element, np.zeros(1), values)
    times = np.round(series.times)
    if len(times) > 1:
        slack = 2 * float(np.median(np.diff(times)))
        if times[0] > period[1] + slack or (
            times[-1] < period[0] - slack and quantity in ("head", "level", "demand")
        ):
            raise InputError(
                f"the {quantity} of '{name}' has no sample near the period, which ends at "
                f"{as_clock(period[1])}."
            )
        if quantity in ("head", "level", "demand") and (
            times[0] > period[0] + slack or times[-1] < period[1] - slack
        ):
            context.warnings.append(
                f"The {quantity} of {name} does not cover the period; its nearest sample was held."
            )
    needed = slice(
        max(int(times.searchsorted(0, side="right")) - 1, 0), int(times.searchsorted(period[1])) + 1
    )
    return Boundary(quantity, element, times[needed], values[needed])


def _require_imposable(
    network: Network, quantity: str, element: int, name: str, values: np.ndarray
) -> None:
    if quantity == "head" and element not in network.reservoirs:
        raise InputError(f"'{name}' is a junction; a head can be imposed on a reservoir or a tank.")
    if quantity == "demand":
        network.junction(network.node_ids[element])
    if quantity == "status":
        switchable(network, element)
    if quantity == "setting":
        if network.link_type[element] in (LinkType.CHECK_VALVE, LinkType.PIPE, LinkType.GPV):
            raise InputError(f"'{name}' is a pipe or a GPV, which has no setting.")
        if (values < 0).any():
            raise InputError(f"the setting of '{name}' is negative.")
