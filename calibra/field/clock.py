"""From the times written in a table to seconds of model time."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from calibra.arrays import Floats, Ints, Texts
from calibra.errors import InputError
from calibra.field.dates import AmbiguousDate, Dates, parse_dates
from calibra.field.numbers import parse_number
from calibra.field.table import Table, TextColumn

SECONDS_IN = {
    name: seconds
    for seconds, names in (
        (0.001, "ms"),
        (1.0, "s sec secs second seconds"),
        (60.0, "min mins minute minutes"),
        (3600.0, "h hr hrs hour hours"),
        (86400.0, "d day days"),
        (604800.0, "w week weeks"),
    )
    for name in names.split()
}
_DAY, _EXCEL_1970 = 86400, 25569
_ELAPSED = re.compile(
    r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?)?", re.IGNORECASE
)
_SAMPLED_CELLS = 5
_EPOCH = dt.datetime(1970, 1, 1)


def parse_elapsed(text: str) -> float | None:
    """`h:mm` or `h:mm:ss` in seconds."""
    if not (match := _ELAPSED.fullmatch(text)):
        return None
    hours = int(match[1]) if not match[4] else int(match[1]) % 12 + 12 * (match[4].lower() == "p")
    return hours * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))


class TimeOfDay(float):
    """Seconds after midnight, from a time that is written with AM or PM."""


def is_time_of_day(text: str) -> bool:
    match = _ELAPSED.fullmatch(text)
    return bool(match and match[4])


def is_elapsed(moment: float | dt.datetime | None) -> bool:
    return not isinstance(moment, dt.datetime | TimeOfDay)


def wall_seconds(moment: dt.datetime) -> float:
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def wall_time(seconds: float) -> dt.datetime:
    return _EPOCH + dt.timedelta(seconds=seconds)


class MissingStart(InputError):
    """Dated readings cannot be placed in model time."""


@dataclass(frozen=True)
class TimeOptions:
    format: str | None = None
    day_first: bool | None = None
    unit: str | None = None  # of plain numbers: one of SECONDS_IN, unix or excel
    timezone: str | None = None  # of this file's clock, if not the scenario's


@dataclass(frozen=True)
class Clock:
    """Ties model time 0 to the wall clock. Model time is time elapsed, whatever the clocks do."""

    start: dt.datetime | None = None
    timezone: str | None = None
    plain_unit: str = "h"
    origin: float = 0.0  # dates are counted from this model time, as in a transient
    keeps_wall_time: bool = False  # so that offsets from UTC are ignored
    day_start: int = 0  # the time of day at model time 0

    def start_offset(self) -> float | None:
        """Seconds ahead of UTC at the start, if known."""
        if self.start is None:
            return None
        zone = self.start.tzinfo or (ZoneInfo(self.timezone) if self.timezone else None)
        offset = self.start.replace(tzinfo=zone).utcoffset()
        return None if offset is None else offset.total_seconds()

    def model_time(
        self, dates: Dates, series: Ints | None = None, timezone: str | None = None
    ) -> Floats:
        """`series` tells apart the sensors in one table, for the hour that autumn repeats."""
        if self.start is None:
            raise MissingStart(
                "the times are dates, so the scenario needs the wall-clock time of model time 0, "
                f"such as start: {wall_time(np.nanmin(dates.wall)):%Y-%m-%d} 00:00."
            )
        start, start_offset, offset = wall_seconds(self.start), self.start_offset(), dates.offset
        if self.keeps_wall_time:
            return np.asarray(dates.wall - start)
        zone = timezone or self.timezone
        if zone and np.isnan(offset).any():
            offset = np.where(np.isnan(offset), _zone_offsets(dates.wall, zone, series), offset)
        if start_offset is None:
            # With no zone stated, the start is read on the same clock as the nearest reading.
            known = np.flatnonzero(~np.isnan(offset))
            start_offset = (
                offset[known[np.abs(dates.wall[known] - start).argmin()]] if len(known) else 0.0
            )
        return np.asarray(dates.wall - start - self.origin - np.nan_to_num(offset - start_offset))

    def at(self, moment: float | dt.datetime) -> float:
        """Model time for a study's value, which is that already, a time of day, or a date."""
        if isinstance(moment, TimeOfDay):
            return (moment - self.day_start) % _DAY
        if not isinstance(moment, dt.datetime):
            return moment
        offset = moment.utcoffset()
        ahead = np.nan if offset is None else offset.total_seconds()
        return float(self.model_time(Dates(np.array([wall_seconds(moment)]), np.array([ahead])))[0])


FIRST_MONDAY = dt.datetime(1970, 1, 5)
WALL_CLOCK = Clock(FIRST_MONDAY, keeps_wall_time=True)
"""For tables that are read with no study to give a start."""
DATED_FROM = 3e8  # seconds on that clock; no series of plain hours starts ten years in


def _zone_offsets(wall: Floats, zone: str, series: Ints | None) -> Floats:
    naive = pd.to_datetime(np.round(wall).astype(np.int64), unit="s")
    summer, winter = (
        np.round(wall)
        - naive.tz_localize(zone, np.full(len(wall), is_summer), "shift_forward").as_unit("s").asi8
        for is_summer in (True, False)
    )
    skipped = naive.tz_localize(zone, np.ones(len(wall), dtype=bool), "NaT").isna()
    if skipped.any():
        raise InputError(
            f"{naive[skipped][0]} does not exist in {zone}, where clocks skipped that hour. "
            "If this logger ignores daylight saving, give it a fixed timezone such as UTC or "
            "Etc/GMT-1."
        )
    twice = np.flatnonzero(summer != winter)
    # In the repeated hour, a sensor's readings are in winter time once its clock has stepped back.
    keys = np.stack(
        [wall[twice] // 86400, np.zeros(len(twice)) if series is None else series[twice]]
    )
    backwards = len(wall) > 1 and wall[-1] < wall[0]
    for key in np.unique(keys, axis=1).T:
        rows = twice[(key == keys.T).all(axis=1)][:: -1 if backwards else 1]
        stepped_back = np.append(False, np.cumsum(np.diff(wall[rows]) <= 0) > 0)
        summer[rows[stepped_back]] = winter[rows[stepped_back]]
    return np.asarray(summer)


def _joined(table: Table, columns: list[int]) -> TextColumn:
    first = table.text(columns[0])
    if len(columns) == 1:
        return first
    second = table.text(columns[1])
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(second.distinct) + second.codes)
    # A spreadsheet's date column carries a midnight of its own.
    days = np.array(
        [re.sub(r" 0?0:00(:00)?(\.0+)?$", "", day) for day in first.distinct], dtype=object
    )
    joined = (
        days[pairs // len(second.distinct)] + " " + second.distinct[pairs % len(second.distinct)]
    )
    return TextColumn(np.array([text.strip() for text in joined], dtype=object), codes)


def _formatted(cells: Texts, spelling: str) -> Dates:
    wall, offset = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        try:
            moment = dt.datetime.strptime(cell, spelling)
        except (ValueError, re.error):
            continue
        wall[i] = wall_seconds(moment)
        if (ahead := moment.utcoffset()) is not None:
            offset[i] = ahead.total_seconds()
    return Dates(wall, offset)


def _plain(cell: str, decimal: str) -> float:
    """A time has few enough digits that either mark can only be the decimal one."""
    for mark in (
        (decimal, ".", ",")
        if re.search(r"\d[.,]\d{3}[.,]", cell)
        else ("," if "," in cell else ".",)
    ):
        if (value := parse_number(cell, mark)) is not None:
            return value
    return np.nan


def _interpret(cells: Texts, options: TimeOptions, unit: str, decimal: str) -> Dates | Floats:
    """Dates, or else seconds elapsed; NaN for a cell that is neither."""
    if options.format:
        return _formatted(cells, options.format)
    if options.unit is None:
        dates = parse_dates(cells, options.day_first)
        if 2 * np.isfinite(dates.wall).sum() >= (cells != "").sum() > 0:
            return dates
    plain = np.array([_plain(cell, decimal) for cell in cells])
    if unit in ("unix", "excel"):
        wall = plain if unit == "unix" else np.round((plain - _EXCEL_1970) * 86400, 2)
        return Dates(wall, np.full(len(cells), 0.0 if unit == "unix" else np.nan))
    spelled = np.array([parse_elapsed(cell) for cell in cells], dtype=float)
    return np.where(np.isnan(spelled), np.round(plain * SECONDS_IN[unit], 6), spelled)


def _from_times_of_day(times: Floats, series: Ints, clock: Clock) -> Floats:
    """With no dates, a sensor's clock that falls back by half a day or more has begun another."""
    elapsed = pd.Series((times - clock.day_start) % _DAY)
    days = (elapsed.groupby(series).diff() <= -_DAY / 2).groupby(series).cumsum()
    return np.asarray(elapsed + _DAY * days - clock.origin)


def read_times(
    table: Table,
    columns: list[int],
    options: TimeOptions,
    clock: Clock,
    series_column: int | None = None,
) -> Floats:
    """Each row's model time. Rows that hold only a note, such as a footer, leave the table."""
    text = _joined(table, columns)
    noted = (table.notes[columns[0]] or table.names[columns[0]].rpartition("_")[2]).lower()
    unit = options.unit or (noted if noted in SECONDS_IN else clock.plain_unit)
    try:
        parsed = _interpret(text.distinct, options, unit, table.decimal)
    except AmbiguousDate as ambiguous:
        raise table.error(
            f"'{text.distinct[ambiguous.index]}' could have the day or the month first. "
            "Say which with day_first: true or false, or give a time_format.",
            int((text.codes == ambiguous.index).argmax()),
        ) from None
    unread = np.isnan(parsed.wall if isinstance(parsed, Dates) else parsed)[text.codes]
    if unread.any() and (with_values := unread & ~table.has_no_numbers()).any():
        row = int(with_values.argmax())
        remedy = (
            f"It does not fit '{options.format}'."
            if options.format
            else "If it is one, give a time_format."
        )
        raise table.error(f"'{text.distinct[text.codes[row]]}' is not a time. {remedy}", row)
    table.drop(unread, "rows with neither a time nor a value")
    codes = text.codes[~unread]
    if not isinstance(parsed, Dates):
        if not any(map(is_time_of_day, text.distinct[:_SAMPLED_CELLS])):
            return parsed[codes]
        sensors = 0 * codes if series_column is None else table.text(series_column).codes
        return _from_times_of_day(parsed[codes], sensors, clock)
    zone = options.timezone or ("UTC" if noted in ("utc", "gmt") else None)
    try:
        if not (zone or clock.timezone):
            return clock.model_time(parsed)[codes]
        series = None if series_column is None else table.text(series_column).codes
        return clock.model_time(Dates(parsed.wall[codes], parsed.offset[codes]), series, zone)
    except InputError as error:
        raise type(error)(f"{table.path}: {error}") from None
