"""Build each scenario of a study, with its boundaries and its readings."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from calibra.errors import InputError
from calibra.errors import clock as as_clock
from calibra.field.clock import Clock
from calibra.field.series import Ledger
from calibra.files import Inputs
from calibra.hydraulics.scenario import Boundary, Scenario
from calibra.network.model import LinkType, Network
from calibra.study.document import Document
from calibra.study.measurements import Matcher, Measured, read_source
from calibra.study.schema.scenarios import ScenarioSpec
from calibra.study.schema.sources import BoundarySpec, ObservationSpec

_LONGEST_RUN = 10 * 366 * 86400


@dataclass(frozen=True, eq=False)
class Readings:
    """One source's series, and the ledger that accounts for them."""

    spec: ObservationSpec
    measured: list[Measured]
    ledger: Ledger


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario as the study states it."""

    name: str
    spec: ScenarioSpec
    scenario: Scenario
    clock: Clock
    period: tuple[float, float]  # in which readings count
    validate_after: float
    readings: list[Readings]


@dataclass
class Context:
    """What building any part of a study may need, and what it reports to."""

    document: Document
    network: Network
    inputs: Inputs
    ledgers: list[Ledger] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read(
        self, spec: ObservationSpec | BoundarySpec, clock: Clock, *key: str | int
    ) -> tuple[list[Measured], Ledger]:
        ledger = Ledger(
            str(self.document.path(spec.file)) if spec.file else ".".join(map(str, key))
        )
        with self.document.at(*key):
            measured = read_source(
                spec, Matcher(self.network), clock, self.document, self.inputs, ledger
            )
        self.ledgers.append(ledger)
        return measured, ledger


def build_case(context: Context, name: str, spec: ScenarioSpec) -> Case:
    document, network, key = context.document, context.network, ("scenarios", name)
    clock = Clock(spec.start, spec.timezone)
    readings = [
        Readings(source, *context.read(source, clock, *key, "observations", i))
        for i, source in enumerate(spec.observations)
    ]
    with document.at(*key):
        begin, end = _period(spec, network, clock, readings)
        validate_after = np.inf if spec.validate_after is None else clock.at(spec.validate_after)
    with document.at(*key, "extra_demand"):
        extra_demand = {network.junction(node): flow for node, flow in spec.extra_demand.items()}
    with document.at(*key, "status"):
        status = {
            _switchable(network, network.link(link)): word.lower() == "open"
            for link, word in spec.status.items()
        }
    boundaries = tuple(_boundaries(context, spec, clock, (begin, end), key))
    scenario = Scenario(begin, end, spec.lead_in, extra_demand, status, boundaries=boundaries)
    return Case(name, spec, scenario, clock, (begin, end), validate_after, readings)


def _period(
    spec: ScenarioSpec, network: Network, clock: Clock, readings: list[Readings]
) -> tuple[int, int]:
    times = [
        m.series.times for source in readings for m in source.measured if m.series.times is not None
    ]
    last_reading = max((float(own[-1]) for own in times if len(own)), default=0.0)
    # Readings with no times, and nothing else to go by, were taken at one moment.
    untimed = bool(readings) and not times and all(source.spec.time is None for source in readings)
    if (spec.implied_type or ("steady" if untimed else "extended")) == "steady":
        begin = end = round(clock.at(spec.time or 0.0))
    else:
        begin, end = (
            0,
            round(
                network.times.duration or max(last_reading, 0)
                if spec.duration is None
                else spec.duration
            ),
        )
    if begin < 0:
        raise InputError("time is before start.")
    if end > _LONGEST_RUN:
        raise InputError(
            f"the run would last {end / 86400 / 365:.0f} years. Check duration, start and "
            "time_unit."
        )
    return begin, end


def _switchable(network: Network, link: int) -> int:
    if network.link_type[link] == LinkType.CHECK_VALVE:
        raise InputError(
            f"'{network.link_ids[link]}' has a check valve, whose status EPANET does not let "
            "anything set."
        )
    return link


def _boundaries(
    context: Context,
    spec: ScenarioSpec,
    clock: Clock,
    period: tuple[int, int],
    key: tuple[str, str],
) -> Iterator[Boundary]:
    seen = set()
    for index, source in enumerate(spec.boundaries):
        measured, ledger = context.read(source, clock, *key, "boundaries", index)
        for one in measured:
            with context.document.at(*key, "boundaries", index):
                boundary = _boundary(context, one, period)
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
        _switchable(network, element)
    if quantity == "setting":
        if network.link_type[element] in (LinkType.CHECK_VALVE, LinkType.PIPE, LinkType.GPV):
            raise InputError(f"'{name}' is a pipe or a GPV, which has no setting.")
        if (values < 0).any():
            raise InputError(f"the setting of '{name}' is negative.")
