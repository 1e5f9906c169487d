"""Numbers as people write them: decimal commas, grouped thousands, and words for a gap."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from calibra.errors import InputError

GAPS = (
    *("", "-", "--", "---", "–", "?", "*", "na", "n/a", "n.a.", "nan", "null", "none", "nil"),
    *("#n/a", "#value!", "#div/0!", "#num!", "#ref!", "bad", "error", "err", "missing", "no data"),
    *("i/o timeout", "comm fail", "shutdown", "calc failed", "pt created", "bad input", "scan off"),
    *("intf shut", "not connect", "configure", "over range", "under range"),  # a PI historian's
)
# Loggers and historians write these numbers for a missing reading.
SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -32768.0)

_ON = ("open", "opened", "on", "true", "yes", "run", "running", "start", "started", "active")
_OFF = ("closed", "close", "shut", "off", "false", "no", "stop", "stopped", "inactive", "idle")
STATES = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)

_GROUPING_BLANKS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_UNGROUPED_FRACTION = re.compile(r"-?[0-9]+[.,]([0-9]{1,2}|[0-9]{4,})")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _bare(cell: str) -> str:
    return _GROUPING_BLANKS.sub("", cell.strip().replace("−", "-"))


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the cell's number, NaN for a gap, or None for other text."""
    text = _bare(cell)
    other = "," if decimal == "." else "."
    if text.casefold() in GAPS:
        return np.nan
    if other in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(other, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def detection_limit(cell: str) -> float:
    """Return the detection limit in a cell, 0 for a word such as ND, and else NaN.

    >>> detection_limit("< 0,02"), detection_limit("ND"), detection_limit("0.4")
    (0.02, 0.0, nan)
    """
    if match := re.fullmatch(r"[<≤]=?\s*(\d*[.,]?\d+)", cell):
        return float(match[1].replace(",", "."))
    word = re.sub(r"[\s.<-]", "", cell).casefold()
    return 0.0 if word in ("nd", "bdl", "lod", "loq", "mdl", "dl", "notdetected") else np.nan


def evident_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, if any cell can be read with one mark only."""
    votes = Counter[str]()
    for cell in cells:
        if _UNGROUPED_FRACTION.fullmatch(cell):  # as nearly all are, so it is worth a short cut
            votes["." if "." in cell else ","] += 1
        elif _NUMBER.fullmatch(_bare(cell := cell.removesuffix("%"))):
            readable = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(readable) == 1:
                votes[readable[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


def customary_decimal(cells: Iterable[str], delimiter: str) -> str:
    """Return the usual decimal mark for this delimiter. Refuse numbers that it does not settle."""
    usual = "," if delimiter == ";" else "."
    for cell in cells:
        if _GROUPED[usual].fullmatch(_bare(cell)):
            raise InputError(
                f"'{cell.strip()}' could be a fraction or a number in the thousands. "
                'Say which mark is the decimal one, with decimal: "." or decimal: ",".'
            )
    return usual
