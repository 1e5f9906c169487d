"""Work out how a table was written: its delimiter, and which row is its header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence

from calibra.errors import InputError

_LOOKED_AT = 200  # characters of a cell; the time that patterns take grows faster than that
_DELIMITERS = ("\t", ";", "|", ",")
_STARTS_AS_VALUE = re.compile(r"[-+−]?[.,]?\d|[A-Za-z]{3,9}[.,]? \d")
_ANNOTATIONS = (
    "unit", "units", "uom", "engunits", "min", "minimum", "max", "maximum", "avg", "average",
    "mean", "median", "std", "stdev", "stddev", "total", "sum", "count", "description", "statistic",
)  # fmt: skip
_BRACKETED = re.compile(r"(.*?)\s*[(\[（]([^()\[\]]*)[)\]）]")


def split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Return each line's stripped cells.

    Lines are read singly, so a stray quote spoils just one.
    """
    try:
        rows = [
            line.split(delimiter)
            if line.isprintable() and line.strip() and '"' not in line and delimiter != " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            for line in lines
        ]
    except csv.Error as error:
        raise InputError(f"not a table: {error}.") from None
    return [
        [cell.strip() if len(cell) < _LOOKED_AT else _short(cell) for cell in row] for row in rows
    ]


def _short(cell: str) -> str:
    return " ".join(cell.split())[:_LOOKED_AT]


def detect_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that cuts the most lines into the same number of cells."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]

    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in split(filled, delimiter) if len(row) > 1)
        return widths.total() if delimiter != "," else max(widths.values(), default=0)

    # A comma may also be a decimal mark, so any other delimiter that is on most lines wins.
    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if scores[","] == len(filled) > sorted(scores.values())[-2]:  # the others are in its cells
        return ","
    return next((d for d in _DELIMITERS if best and scores[d] > 0.6 * best), None)


def fold(name: str) -> str:
    """Return a column's name without its case, punctuation or bracketed note."""
    return re.sub(r"[\W_]+", "", split_note(name)[0].casefold())


def split_note(name: str) -> tuple[str, str | None]:
    """Return a heading's name and its bracketed note: `J1` and `bar` for `J1 (bar)`."""
    match = _BRACKETED.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, None)


def is_annotation(row: Sequence[str]) -> bool:
    """Whether the row holds statistics, units or other facts about the columns, not headings."""
    label = next(filter(None, row), "")
    return label.endswith(":") or (fold(label) in _ANNOTATIONS and row[0] == label)


def find_sheet_header(rows: Sequence[Sequence[str]], known: Collection[str]) -> int | None:
    """Return the first row that is about as wide as any, preferring one with a known heading."""
    widths = [sum(map(bool, row)) for row in rows]
    if not any(widths):
        raise InputError("the file is empty.")
    wide = [
        i for i, row in enumerate(rows) if 2 * widths[i] > max(widths) and not is_annotation(row)
    ]
    # In a sheet of two columns, one empty heading leaves the header half as wide.
    if (
        max(widths) == 2
        and wide
        and wide[0]
        and not any(fold(cell) in known for cell in rows[wide[0]])
    ):
        wide.insert(0, wide[0] - 1)
        wide = wide[not any(fold(cell) in known for cell in rows[wide[0]]) :]
    named = (i for i in wide[:3] if any(fold(cell) in known for cell in rows[i]))
    return next(named, wide[0] if wide else None)


def find_header(rows: Sequence[Sequence[str]], known: Collection[str]) -> int | None:
    """Return the header's index in `rows`, which may begin with titles.

    `known` are folded names.
    """
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("the file is empty.")
    later = [rows[i] for i in filled[len(filled) // 2 :]]

    def holds_value(row: Sequence[str], column: int) -> bool:
        return column < len(row) and bool(_STARTS_AS_VALUE.match(row[column]))

    width = max(map(len, later))
    key = next(
        (c for c in range(width) if 2 * sum(holds_value(r, c) for r in later) > len(later)), None
    )
    # A row of metadata such as `Date: 1 May` has a known name too, but the header comes after it.
    named = [i for i in filled if any(fold(cell.partition(", ")[0]) in known for cell in rows[i])]
    is_data = {i: key is not None and holds_value(rows[i], key) and i not in named for i in filled}
    run = (i for n, i in enumerate(filled) if all(is_data[j] for j in filled[n : n + 2]))
    first_data = next(run, filled[-1] + 1)
    above = [i for i in filled if i < first_data]
    above = [i for i in above if not is_annotation(rows[i])] or above
    if named_above := [i for i in named if i in above]:
        return max(named_above, key=lambda i: (sum(map(bool, rows[i])), i))
    widest = max((sum(map(bool, rows[i])) for i in above), default=0)
    wide_enough = [i for i in above if sum(map(bool, rows[i])) >= min(widest, width - 1)]
    return wide_enough[-1] if wide_enough else None
