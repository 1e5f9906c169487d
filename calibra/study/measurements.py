"""Read a study's sources, and match each series to an element, in the model's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibra.errors import InputError, listed, located, nearest
from calibra.field.cleaning import Cleaning, clean
from calibra.field.clock import Clock, TimeOptions
from calibra.field.readings import Source, read_series
from calibra.field.series import Ledger, Series, in_order, joined
from calibra.field.table import TableOptions
from calibra.files import Inputs
from calibra.network.model import LinkType, Network
from calibra.network.probes import QUANTITIES, element_for
from calibra.network.units import canonical_unit
from calibra.study.document import Document
from calibra.study.schema.sources import BoundarySpec, ObservationSpec, SensorSpec, TableSpec

IMPOSABLE = ("head", "pressure", "level", "status", "setting", "demand", "flow")


@dataclass(frozen=True, eq=False)
class Measured:
    series: Series  # in time order, cleaned, and corrected for the logger's height
    quantity: str
    element: int
    sensor: SensorSpec
    per_stated_unit: float  # converts a sigma that the study gives


def source_of(spec: TableSpec, path: Path) -> Source:
    source = Source(
        path,
        time_column=spec.time_column,
        table=TableOptions(spec.delimiter, spec.decimal, spec.encoding, spec.sheet, spec.missing),
        time=TimeOptions(spec.time_format, spec.day_first, spec.time_unit, spec.timezone),
    )
    if not isinstance(spec, ObservationSpec | BoundarySpec):
        return source
    return replace(
        source, quantity=spec.quantity, prefix=spec.prefix, columns=spec.columns, ignore=spec.ignore
    )


class Matcher:
    """Finds the element that a name stands for, forgiving letter case where that is safe."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._folded: dict[str, set[str]] = {}
        for name in (*network.node_ids, *network.link_ids):
            self._folded.setdefault(name.casefold(), set()).add(name)

    def spelling(self, name: str) -> str | None:
        for candidate in (name, name.removeprefix("'")):  # as result files guard ids such as =1
            spellings = self._folded.get(candidate.casefold(), set())
            if candidate in spellings or len(spellings) == 1:
                return candidate if candidate in spellings else next(iter(spellings))
        return None


def read_source(
    spec: ObservationSpec | BoundarySpec,
    matcher: Matcher,
    clock: Clock,
    document: Document,
    inputs: Inputs,
    ledger: Ledger,
    unmatched: list[tuple[str, str]] | None = None,
) -> list[Measured]:
    """Given `unmatched`, a series that fits no element goes there with the reason, not refused."""
    named = {name.casefold(): name for name in spec.sensors}
    parts: dict[tuple[str, str], list[Measured]] = {}
    for series in _raw_series(spec, matcher, clock, document, inputs, ledger):
        keys = [key.casefold() for key in (series.name, spec.prefix + series.name)]
        stated = next((named[key] for key in keys if key in named), None)
        try:
            with located(series.origin):
                measured = _matched(series, spec, stated, matcher)
        except InputError as error:
            if unmatched is None:
                raise
            unmatched.append((stated or series.name, str(error)))
            ledger.left_out["unmatched"] += len(series)
            continue
        parts.setdefault((measured.series.name, measured.quantity), []).append(measured)
    for name in spec.sensors.keys() - {name for name, _ in (*parts, *(unmatched or ()))}:
        raise InputError(
            f"sensors names '{name}', which is not in the "
            f"data.{nearest(name, (n for n, _ in parts))}"
        )
    if not parts and not unmatched:
        raise InputError(
            f"{ledger.source}: no sensor is left after prefix, columns, ignore and quantity."
        )
    rules = spec.clean
    periods = [(clock.at(start), clock.at(end)) for start, end in rules.exclude]
    cleaning = Cleaning(periods, rules.stuck, rules.spikes, rules.resample, rules.statistic)
    return [
        replace(
            same[0],
            series=clean(in_order(joined([m.series for m in same]), ledger), cleaning, ledger),
        )
        for same in parts.values()
    ]


def _raw_series(
    spec: ObservationSpec | BoundarySpec,
    matcher: Matcher,
    clock: Clock,
    document: Document,
    inputs: Inputs,
    ledger: Ledger,
) -> Iterator[Series]:
    if spec.file is None:
        for name, value in (spec.values or {}).items():
            ledger.read += 1
            number = float(value == "open") if isinstance(value, str) else value
            yield Series(name, spec.quantity, None, "values", None, np.array([number]))
        return
    stated = {name.casefold() for name in spec.sensors}

    def is_known(name: str) -> bool:
        return bool(
            {name.casefold(), (spec.prefix + name).casefold()} & stated or matcher.spelling(name)
        )

    source = source_of(spec, document.path(spec.file))
    yield from read_series(source, clock, inputs, ledger, is_known)


def _matched(
    series: Series, spec: ObservationSpec | BoundarySpec, stated: str | None, matcher: Matcher
) -> Measured:
    network = matcher.network
    sensor = SensorSpec() if stated is None else spec.sensors[stated]
    quantity = sensor.quantity or series.quantity
    valid = QUANTITIES if isinstance(spec, ObservationSpec) else IMPOSABLE
    if quantity is None:
        raise InputError(
            f"nothing says what '{series.name}' measures. Add quantity: one of {listed(valid)}."
        )
    if quantity not in valid:
        raise InputError(f"unknown quantity '{quantity}'.{nearest(quantity, valid)}")
    written = sensor.element or series.name
    element_id = matcher.spelling(written) or written
    try:
        element = element_for(network, quantity, element_id)
    except InputError as error:
        if stated is None and spec.file is not None:
            raise InputError(f"{error} Map it under sensors, or list it under ignore.") from None
        raise
    own_unit = sensor.unit or spec.unit
    if own_unit and series.unit and canonical_unit(own_unit) != canonical_unit(series.unit):
        raise InputError(
            f"'{series.name}' is in {series.unit}, but the study says unit: {own_unit}."
        )
    factor = _factor(network, quantity, element, own_unit or series.unit)
    height = sensor.offset * (network.units.pressure_per_head if quantity == "pressure" else 1.0)
    if height and quantity not in ("pressure", "head", "level"):
        raise InputError(
            f"'{series.name}' has an offset, which is a height, but measures {quantity}."
        )
    converted = replace(
        series,
        name=stated or element_id,
        quantity=quantity,
        values=series.values if factor == 1 and not height else series.values * factor + height,
        sigma=None if series.sigma is None else series.sigma * factor,
    )
    if sensor.reversed:
        if quantity not in ("flow", "demand"):
            raise InputError(f"'{series.name}' is reversed, but measures {quantity}, not a flow.")
        converted = replace(converted, values=-converted.values)
    if lead := sensor.clock_ahead - sensor.clock_behind:
        if series.times is None:
            raise InputError(f"'{series.name}' has a clock that is out, but no times.")
        converted = replace(converted, times=series.times - lead)
    return Measured(converted, quantity, element, sensor, factor if own_unit else 1.0)


def _factor(network: Network, quantity: str, element: int, unit: str | None) -> float:
    if unit is None or quantity == "status":
        return 1.0
    if quantity == "setting":
        kind = LinkType(network.link_type[element])
        if kind not in (LinkType.PRV, LinkType.PSV, LinkType.PBV, LinkType.FCV):
            raise InputError(f"the setting of a {kind.name} has no unit, but {unit} is given.")
        quantity = "flow" if kind == LinkType.FCV else "pressure"
    return network.units.factor(unit, quantity)
