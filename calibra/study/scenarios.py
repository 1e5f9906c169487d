"""Build each scenario of a study, with its boundaries and its readings."""

from dataclasses import dataclass, replace

import numpy as np

from calibra.errors import InputError
from calibra.field.clock import Clock
from calibra.field.series import Ledger
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import Network
from calibra.study.boundaries import build_boundaries, switchable
from calibra.study.context import Context
from calibra.study.measurements import Measured
from calibra.study.schema.scenarios import ScenarioSpec
from calibra.study.schema.sources import ObservationSpec
from calibra.study.surges import build_surge
from calibra.study.window import Window, as_measured, place_window, shifted, staleness, usual_start
from calibra.transient.surge import Surge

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
    surge: Surge | None  # of a transient, which starts from the end of `scenario`
    window: Window | None


def build_case(context: Context, name: str, spec: ScenarioSpec, fits_wave_speed: bool) -> Case:
    document, network, key = context.document, context.network, ("scenarios", name)
    clock = model_clock = Clock(
        spec.start or (usual_start(network) if spec.window else None), spec.timezone
    )
    if is_transient := spec.implied_type == "transient":
        with document.at(*key, "time"):
            clock = replace(clock, plain_unit="s", origin=clock.at(spec.time or 0.0))
    readings = [
        Readings(source, *context.read(source, clock, *key, "observations", i))
        for i, source in enumerate(spec.observations)
    ]
    window = surge = None
    with document.at(*key):
        if spec.window:
            window = place_window(
                network, clock, spec.window, _measured(readings), bool(spec.start)
            )
            readings = [
                replace(own, measured=[shifted(m, window.shift) for m in own.measured])
                for own in readings
            ]
            begin, end, shift = window.begin, window.end, window.shift
        else:
            (begin, end), shift = _period(spec, network, model_clock, readings), 0.0
        validate_after = np.inf if spec.validate_after is None else clock.at(spec.validate_after)
        if window:
            validate_after += begin if isinstance(spec.validate_after, float) else -shift
    with document.at(*key, "extra_demand"):
        extra_demand = {network.junction(node): flow for node, flow in spec.extra_demand.items()}
    with document.at(*key, "status"):
        status = {
            switchable(network, network.link(link)): word.lower() == "open"
            for link, word in spec.status.items()
        }
    boundaries = tuple(build_boundaries(context, spec, model_clock, (begin, end), shift, key))
    scenario = Scenario(begin, end, spec.lead_in, extra_demand, status, boundaries=boundaries)
    period = float(begin), float(end)
    if window:
        scenario = as_measured(network, scenario, _measured(readings))
        limit = spec.stale_after or 2 * (end - begin)
        context.warnings += staleness(network, window, scenario, _measured(readings), limit)
    if is_transient:
        if (duration := spec.duration or _last_reading(readings)) <= 0:
            raise InputError(f"{document.where(*key)}: a transient needs a duration, such as 30s.")
        period, surge = (0.0, duration), build_surge(context, name, spec, duration, fits_wave_speed)
    return Case(name, spec, scenario, clock, period, validate_after, readings, surge, window)


def _measured(readings: list[Readings]) -> list[Measured]:
    return [measured for source in readings for measured in source.measured]


def _last_reading(readings: list[Readings]) -> float:
    times = (measured.series.times for measured in _measured(readings))
    return max((float(own[-1]) for own in times if own is not None and len(own)), default=0.0)


def _period(
    spec: ScenarioSpec, network: Network, clock: Clock, readings: list[Readings]
) -> tuple[int, int]:
    # Readings with no times, and nothing else to go by, were taken at one moment.
    untimed = bool(readings) and all(
        source.spec.time is None and measured.series.times is None
        for source in readings
        for measured in source.measured
    )
    if (spec.implied_type or ("steady" if untimed else "extended")) != "extended":
        begin = end = round(clock.at(spec.time or 0.0))
    elif spec.duration is None:
        begin, end = 0, round(network.times.duration or max(_last_reading(readings), 0))
    else:
        begin, end = 0, round(spec.duration)
    if begin < 0:
        raise InputError("time is before start.")
    if end > _LONGEST_RUN:
        raise InputError(
            f"the run would last {end / 86400 / 365:.0f} years. Check duration, start and "
            "time_unit."
        )
    return begin, end
