"""Write a first study, with comments, for a network and its data files."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibra.field.clock import DATED_FROM, FIRST_MONDAY, wall_seconds, wall_time
from calibra.field.series import Series
from calibra.network.locate import is_shipped
from calibra.network.model import Network
from calibra.study.recognition import Match

_HOUR, _DAY = 3600, 86400
_LONGEST = 14 * _DAY

_CLOSING = """
# With no `parameters`, calibra fits roughness, demand, valves and the loggers' heights, which
# suits most networks. To choose for yourself:
# parameters:
#   - {kind: roughness, group_by: diameter}    # or all, each, roughness, tag, zone, district
#   - {kind: demand, group_by: district}
#   - {kind: leak, group_by: district, spread: wall_area}

# calibrate:
#   criteria: walski-good    # exit 4 unless pressures are within 1.5 m on average, and 5 m at most
#   loss: huber              # if some readings are wild
"""
_BALANCE = "    balance: true    # each metered district's demand follows its net inflow"
_NO_DATA = """\
# No readings yet: simulate, sensitivity and sample-plan run as it is. To calibrate, add some:
# scenarios:
#   logging:
#     start: 2025-01-06 00:00
#     duration: 24h
#     observations:
#       - {file: pressures.csv, quantity: pressure, sigma: 0.1}
"""


@dataclass(frozen=True)
class Column:
    path: Path
    series: Series
    match: Match | None


def _text(value: Any) -> str:
    is_plain = re.fullmatch(r"\w[\w./-]*|\.\./[\w./-]*", str(value)) and value != "null"
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def _relative(path: Path | str, folder: Path) -> str:
    try:
        return _text(Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix())
    except ValueError:  # on another drive
        return _text(Path(path).resolve().as_posix())


def study_text(
    network: Network,
    columns: Sequence[Column],
    keys: Mapping[str, Any],
    folder: Path,
    can_balance: bool,
) -> str:
    """`keys` say how to read the tables. Paths are relative to `folder`."""
    units = network.units
    lines = [
        "# A first study, from calibra init. Check what it matched; then run calibra check on it.",
        f"# Values are in the model's units ({units.pressure}, {units.flow}) unless a unit is "
        "given.",
        "network: "
        f"{_text(network.name) if is_shipped(network.name) else _relative(network.name, folder)}",
        "",
    ]
    timed = [own for own in columns if own.series.times is not None]
    untimed = [own for own in columns if own.series.times is None]
    scenarios = []
    if any(own.match for own in timed):
        scenarios += ["  logging:", *_period(network, timed), *[_BALANCE] * can_balance]
        scenarios += _sources(timed, keys, folder)
    if any(own.match for own in untimed):
        scenarios += ["  survey:", "    type: steady"]
        scenarios += ["    time: 0:00    # the model time at which these were read"]
        scenarios += _sources(untimed, keys, folder)
    return "\n".join([*lines, *(["scenarios:", *scenarios] if scenarios else [_NO_DATA]), _CLOSING])


def _period(network: Network, columns: Sequence[Column]) -> Iterator[str]:
    times = [
        own.series.times[np.isfinite(own.series.values)]
        for own in columns
        if own.match and own.series.times is not None
    ]
    spans = np.array([(own.min(), own.max()) for own in times if len(own)]).reshape(-1, 2)
    if (dated := spans[:, 0] > DATED_FROM).any():
        clock = network.times.clock_start
        start = (spans[dated, 0].min() - clock) // _DAY * _DAY + clock
        spans[dated] -= start
        moment = wall_time(wall_seconds(FIRST_MONDAY) + start)
        yield (
            f"    start: {moment:%Y-%m-%d %H:%M}    # model time 0, a {moment:%A}; the patterns "
            "must agree"
        )
    first, last = spans.min(initial=np.inf), spans.max(initial=0)
    hours = int(np.ceil(min(last, first + _LONGEST) / _HOUR))
    longer = f"    # of the {last / _DAY:.0f} days that the data cover" * bool(
        last > first + _LONGEST
    )
    yield f"    duration: {hours}h{longer}"
    if (span := hours - first / _HOUR) >= 12:
        yield (
            f"    validate_after: {hours - round(span / 4)}h    # later readings test the model, "
            "and are not fitted"
        )


def _sources(columns: Sequence[Column], keys: Mapping[str, Any], folder: Path) -> Iterator[str]:
    for heading, is_imposed in (
        ("observations:", False),
        ("boundaries:    # imposed on the model", True),
    ):
        entries: dict[tuple[Path, str], dict[str, str]] = {}
        for own in columns:
            if own.match and own.match.is_imposed == is_imposed:
                entries.setdefault((own.path, own.match.quantity), {})[own.series.name] = (
                    own.match.element
                )
        if entries:
            yield f"    {heading}"
        for (path, quantity), elements in entries.items():
            yield f"      - file: {_relative(path, folder)}"
            yield f"        quantity: {quantity}"
            yield from (f"        {key}: {_text(value)}" for key, value in keys.items())
            others = [c.series.name for c in columns if c.path == path]
            yield from _choice(elements, [name for name in others if name not in elements])
            if not is_imposed:
                yield (
                    f"        # sigma: {'2%' if quantity in ('flow', 'demand') else 0.1}    # a "
                    "reading's standard error"
                )
    for own in columns:
        if not own.match:
            yield (
                f"    # {_text(own.series.name)} in {_text(own.path.name)} matched no element; map "
                "it under sensors."
            )


def _choice(elements: Mapping[str, str], others: Sequence[str]) -> Iterator[str]:
    """The keys that pick these columns from among the others, and name their elements."""
    name, element = next(iter(elements.items()))
    prefix = name.removesuffix(element)
    is_own = not any(other.casefold().startswith(prefix.casefold()) for other in others)
    if prefix and is_own and all(name == prefix + own for name, own in elements.items()):
        yield f"        prefix: {_text(prefix)}"
        return
    if others:
        yield f"        columns: [{', '.join(map(_text, elements))}]"
    if renamed := {name: own for name, own in elements.items() if name != own}:
        yield "        sensors:    # a logger above its node takes {element: ID, offset: HEIGHT}"
        yield from (f"          {_text(name)}: {_text(own)}" for name, own in renamed.items())
