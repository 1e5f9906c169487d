"""Find each sensor's series in wide tables, long tables, and one file a logger."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.errors import InputError, listed
from calibra.field.clock import Clock, TimeOptions, read_times
from calibra.field.dialect import fold
from calibra.field.series import Ledger, Series
from calibra.field.table import Table, TableOptions, TextColumn
from calibra.files import Inputs
from calibra.network.probes import QUANTITIES

_DATE = ("date", "day", "data", "fecha", "datum")
_TIME_HEADINGS = (
    "time", "timestamp", "datetime", "dateandtime", "hour", "hours", "hora", "uhrzeit", "zeit",
    "heure", "t",
)  # fmt: skip
_TIME = (*_TIME_HEADINGS, "times", "timeh", "timemin", "seconds", "minutes", "elapsed")
_ELEMENT = (
    "element", "sensor", "location", "id", "node", "link", "logger", "site", "tag", "name",
    "junction", "pipe",
)  # fmt: skip
_VALUE = ("value", "reading", "observed", "measured", "measurement")
_MEASURED = (*QUANTITIES, "status", "setting")
_STATUS_WORDS = dict.fromkeys(("open", "on", "true", "running", "active"), 1.0)
_STATUS_WORDS |= dict.fromkeys(("closed", "off", "false", "stopped", "shut"), 0.0)


@dataclass(frozen=True)
class Source:
    """Where readings are, and which of them are wanted."""

    path: Path  # may hold wildcards
    quantity: str | None = None
    prefix: str = ""
    columns: Sequence[str] | None = None  # only these sensors; globs
    ignore: Sequence[str] = ()
    time_column: str | None = None
    table: TableOptions = field(default_factory=TableOptions)
    time: TimeOptions = field(default_factory=TimeOptions)

    def wants(self, name: str) -> bool:
        def matches(patterns: Sequence[str]) -> bool:
            spellings = (name.casefold(), name[len(self.prefix) :].casefold())
            return any(
                s == p.casefold() or fnmatchcase(s, p.casefold())
                for p in patterns
                for s in spellings
            )

        prefixed = name.casefold().startswith(self.prefix.casefold())
        return (
            prefixed
            and not matches(self.ignore)
            and (self.columns is None or matches(self.columns))
        )

    def files(self) -> list[Path]:
        if self.path.exists() or not glob.has_magic(str(self.path)):
            return [self.path]
        # Folders that exist are taken as they are named, even with brackets in their names.
        root = next(parent for parent in self.path.parents if parent.is_dir())
        found = [
            p
            for p in sorted(root.glob(str(self.path.relative_to(root))))
            if p.is_file() and not p.name.startswith((".", "~$"))
        ]
        if not found:
            raise InputError(f"{self.path}: no file matches.")
        return found


def read_series(
    source: Source, clock: Clock, inputs: Inputs, ledger: Ledger, is_known: Callable[[str], bool]
) -> Iterator[Series]:
    """Series as they stand in the files, named without the prefix.

    `is_known` says whether a name is a sensor's or an element's, which tells a column that is
    named for its sensor from one in a file that is.
    """
    for path in source.files():
        table = Table(path, inputs, source.table, {*_DATE, *_TIME_HEADINGS, *_ELEMENT, *_VALUE})
        element, value = table.find(_ELEMENT), table.find((*_VALUE, *_MEASURED))
        if element is not None and value is not None:
            found = _long(table, source, clock, element, ledger)
        else:
            found = _wide(table, source, clock, is_known)
        for series in found:
            ledger.read += len(series)
            yield series
        ledger.left_out.update(table.dropped)


def _time_columns(table: Table, source: Source) -> list[int]:
    if source.time_column:
        return [table.named(source.time_column)]
    return [column for column in (table.find(_DATE), table.find(_TIME)) if column is not None]


def _words(quantity: str | None) -> dict[str, float]:
    return _STATUS_WORDS if quantity in ("status", None) else {}


def _file_sensor(source: Source, path: Path, is_known: Callable[[str], bool]) -> str:
    """The sensor that a file is named for: its stem, or the part of that under the wildcard."""
    starred = re.fullmatch(re.escape(source.path.name).replace(r"\*", "(.*)"), path.name)
    names = [path.stem, path.stem[len(source.prefix) :], *(starred.groups() if starred else ())]
    return next((name for name in (*names, path.parent.name) if is_known(name)), path.stem)


def _wide(
    table: Table, source: Source, clock: Clock, is_known: Callable[[str], bool]
) -> Iterator[Series]:
    time_columns = _time_columns(table, source)
    if not time_columns and not is_known(table.names[0][len(source.prefix) :]):
        time_columns = [0]
    others = [c for c, name in enumerate(table.names) if name and c not in time_columns]
    remarks = [
        c
        for c in others
        if table.holds_only_words(c) and not is_known(table.names[c][len(source.prefix) :])
    ]
    others = [column for column in others if column not in remarks]
    sensors = {
        c: table.names[c][len(source.prefix) :] for c in others if source.wants(table.names[c])
    }
    quantity = source.quantity
    if not any(map(is_known, sensors.values())):
        column = table.find([*([quantity] if quantity else _MEASURED), *_VALUE])
        name = _file_sensor(source, table.path, is_known)
        if column is not None or (len(others) == 1 and is_known(name)):
            column = others[0] if column is None else column
            if not source.wants(source.prefix + name):
                return
            sensors = {column: name}
            quantity = quantity or next(
                (q for q in _MEASURED if q == fold(table.names[column])), None
            )
    if not sensors:
        wanted = f"starts with '{source.prefix}'" if source.prefix else "is left to read"
        raise table.error(f"no column {wanted}; the columns are {listed(table.names)}.")
    names = list(sensors.values())
    if repeated := [name for name in set(names) if names.count(name) > 1]:
        raise table.error(f"line {table.header_line}: two columns are named '{repeated[0]}'.")
    table.load(time_columns, sensors)
    times = read_times(table, time_columns, source.time, clock) if time_columns else None
    for column in (column for column in remarks if source.wants(table.names[column])):
        table.dropped[f"cells of the text column '{table.names[column]}'"] += len(table.lines)
    origin = f"{table.path}: line {table.header_line}"
    for column, name in sensors.items():
        yield Series(
            name,
            quantity,
            table.units[column],
            origin,
            times,
            table.numbers(column, _words(quantity)),
        )


def _long(
    table: Table, source: Source, clock: Clock, element: int, ledger: Ledger
) -> Iterator[Series]:
    time_columns = _time_columns(table, source)
    label_columns = [
        element,
        table.find(("quantity", "type", "parameter", "variable")),
        table.find(("unit", "units")),
    ]
    sigma_column, value_column = table.find(("sigma",)), table.find(_VALUE)
    values: dict[int, str | None] = (
        {value_column: None}
        if value_column is not None
        else {
            column: quantity
            for quantity in (
                [source.quantity]
                if source.quantity and table.find([source.quantity]) is not None
                else _MEASURED
            )
            if (column := table.find([quantity])) is not None
        }
    )
    table.load(
        [*time_columns, *(c for c in label_columns if c is not None)],
        [*values, *([] if sigma_column is None else [sigma_column])],
    )
    times = read_times(table, time_columns, source.time, clock, element) if time_columns else None
    nothing = TextColumn(np.array([""], dtype=object), np.zeros(len(table.lines), dtype=np.int8))
    labels = [nothing if column is None else table.text(column) for column in label_columns]
    key = np.zeros(len(table.lines), dtype=np.int64)
    for label in labels:
        key = key * len(label.distinct) + label.codes
    group, distinct = pd.factorize(key)
    order = np.argsort(group.astype(np.min_scalar_type(len(distinct))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(group))[:-1])
    del key, group
    sigma: Floats | None = None if sigma_column is None else table.numbers(sigma_column)
    if sigma is not None and (sigma <= 0).any():
        raise table.error("sigma must be above 0.", int((sigma <= 0).argmax()))
    for column, heading in values.items():
        numbers = table.numbers(column, _words(heading or source.quantity))
        for rows in groups:
            name, stated, unit = (label.distinct[label.codes[rows[0]]] for label in labels)
            quantity = stated.casefold() or heading or source.quantity
            if not name:
                raise table.error(f"column '{table.names[element]}' is empty.", int(rows[0]))
            if not source.wants(name) or source.quantity not in (None, quantity):
                ledger.read += len(rows)
                is_odd = source.wants(name) and quantity not in _MEASURED
                ledger.left_out[f"of quantity '{stated}'" if is_odd else "not selected"] += len(
                    rows
                )
                continue
            yield Series(
                name[len(source.prefix) :],
                quantity,
                unit or table.units[column],
                f"{table.path}: line {table.lines[rows[0]]}",
                None if times is None else times[rows],
                numbers[rows],
                None if sigma is None else sigma[rows],
            )
