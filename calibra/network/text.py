"""An .inp file as lines and tokens, and edits that leave every other byte alone."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from calibra.files import decode, detect_encoding

MAX_ID_LENGTH = 30  # EPANET allows 31, but then finds a pattern or not by what is in memory
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_TOKEN = re.compile(r'"[^"\r\n]*"|[^ \t\r\n]+')


class Row(NamedTuple):
    line: int  # counted from 0
    tokens: list[str]


def _section_key(name: str) -> str:
    return name.strip("[]").upper()[:4]


def _data(line: str) -> str:
    return line.partition(";")[0]


def number(value: float) -> str:
    """Return a value as it is written in an .inp, to ten digits."""
    return f"{value:.10g}"


def as_number(token: str) -> float | None:
    """Return the token's value, or None if it is not a number."""
    try:
        return float(token)
    except ValueError:
        return None


def unused_id(stem: str, taken: set[str]) -> str:
    """Return a legal id like `stem` that is not in `taken`, and add it to `taken`."""
    stem = "".join(c if c.isascii() and (c.isalnum() or c in "-_.") else "_" for c in stem)
    name, count = stem[:MAX_ID_LENGTH], 1
    while name in taken:
        count += 1
        name = f"{stem[: MAX_ID_LENGTH - 6]}_{count}"
    taken.add(name)
    return name


def _quoted(token: str) -> str:
    return f'"{token}"' if " " in token else token


def _line_of(tokens: Iterable[str]) -> str:
    return guarded(" " + "  ".join(map(_quoted, tokens)))


def guarded(data: str) -> str:
    """Return the line, with a blank comment if it has a quoted id, which EPANET reads past."""
    quoted = sum(map(len, re.findall(r'"[^"]*"', data)))
    return f"{data} ;{' ' * (quoted + 2)}" if quoted else data


@dataclass(frozen=True)
class InpText:
    lines: tuple[str, ...]  # with their line ends
    encoding: str = "utf-8"
    mark: bytes = b""

    @classmethod
    def from_bytes(cls, data: bytes) -> "InpText":
        return cls(tuple(_LINE.findall(decode(data))), *detect_encoding(data))

    def to_bytes(self) -> bytes:
        return self.mark + "".join(self.lines).encode(self.encoding)

    @property
    def engine_encoding(self) -> str:
        return "utf-8" if self.encoding.startswith("utf") else self.encoding

    @cached_property
    def newline(self) -> str:
        first = self.lines[0] if self.lines else ""
        return first[len(first.rstrip("\r\n")) :] or "\n"

    @cached_property
    def _spans(self) -> dict[str, list[range]]:
        """The lines of each section, without its header. A section may appear many times."""
        headers = [
            i for i, line in enumerate(self.lines) if "[" in line and line.lstrip(" \t")[0] == "["
        ]
        spans = defaultdict(list)
        for header, following in zip(headers, [*headers[1:], len(self.lines)], strict=False):
            key = _section_key(self.lines[header].split()[0])
            spans[key].append(range(header + 1, following))
            if key == "END":
                break
        return dict(spans)

    @cached_property
    def _rows(self) -> dict[str, list[Row]]:
        return {}

    def spans_of(self, section: str) -> list[range]:
        """Return the numbers of a section's lines, blank ones too, wherever it appears."""
        return self._spans.get(_section_key(section), [])

    def rows(self, section: str) -> list[Row]:
        """Return a section's lines that hold data."""
        key = _section_key(section)
        if key not in self._rows:
            lines = (line for span in self.spans_of(section) for line in span)
            self._rows[key] = [Row(line, tokens) for line in lines if (tokens := self.tokens(line))]
        return self._rows[key]

    def tokens(self, line: int) -> list[str]:
        """Return a line's tokens before any comment, without their quotes."""
        data = _data(self.lines[line])
        if data.isascii() and '"' not in data:
            return data.split()
        return [token.strip('"') for token in _TOKEN.findall(data)]

    def by_id(self, section: str) -> dict[str, list[Row]]:
        """Return a section's rows, by their first token."""
        grouped: dict[str, list[Row]] = {}
        for row in self.rows(section):
            grouped.setdefault(row.tokens[0], []).append(row)
        return grouped

    def option(self, *words: str) -> Row | None:
        """Return the last line of [OPTIONS] whose first words start with `words`."""
        for row in reversed(self.rows("OPTIONS")):
            if len(row.tokens) > len(words) and all(
                token.upper().startswith(word)
                for token, word in zip(row.tokens, words, strict=False)
            ):
                return row
        return None

    def end_of(self, section: str) -> int | None:
        """Return where a new row of `section` goes: after its last line that is not blank."""
        spans = self._spans.get(_section_key(section))
        if not spans:
            return None
        return next((i + 1 for i in reversed(spans[-1]) if self.lines[i].strip()), spans[-1].start)

    @property
    def end_of_file(self) -> int:
        return self._spans["END"][0].start - 1 if "END" in self._spans else len(self.lines)


class Patch:
    """Collects edits to an `InpText`; `result` gives the edited copy."""

    def __init__(self, text: InpText) -> None:
        self.text = text
        self._lines = list(text.lines)
        self._added: dict[str, list[str]] = defaultdict(list)
        self._appended: dict[str, list[str]] = defaultdict(list)
        self._following: dict[int, list[str]] = defaultdict(list)

    def set(self, row: Row, position: int, token: str, defaults: Sequence[str] = ()) -> None:
        """Replace one token. `defaults`, a whole row, fills any gap that a short line leaves."""
        line = self._lines[row.line]
        found = list(_TOKEN.finditer(_data(line)))
        if position < len(found):
            start, stop = found[position].span()
            new = _quoted(token)
            # Give up or add blanks so that the columns to the right stay where they were.
            blanks = len(line[stop:]) - len(line[stop:].lstrip(" "))
            if blanks > 1:
                new = new.ljust(stop - start + blanks - 1)
                stop += blanks - 1
            self._lines[row.line] = line[:start] + new + line[stop:]
        else:
            self.insert(row, len(found), [*defaults[len(found) : position], token])

    def set_minor_loss(self, row: Row, value: float, defaults: Sequence[str] = ()) -> None:
        """Set the minor loss coefficient on a link's line, which may omit it before a status."""
        if len(row.tokens) == 7 and as_number(row.tokens[6]) is None:  # a status stands there
            self.insert(row, 6, [number(value)])
        else:
            self.set(row, 6, number(value), defaults)

    def insert(self, row: Row, position: int, tokens: Iterable[str]) -> None:
        """Put tokens in before that position."""
        line = self._lines[row.line]
        at = list(_TOKEN.finditer(_data(line)))[position - 1].end()
        self._lines[row.line] = line[:at] + "".join(f" {_quoted(t)}" for t in tokens) + line[at:]

    def delete(self, row: Row) -> None:
        self._lines[row.line] = ""

    def add(self, section: str, tokens: Iterable[str], after: Row | None = None) -> None:
        """Add a row at the end of its section, or `after` another."""
        line = _line_of(tokens)
        (self._added[section] if after is None else self._following[after.line + 1]).append(line)

    def append(self, section: str, tokens: Iterable[str]) -> None:
        """Add a row in a new section at the end, which leaves EPANET's numbering as it was."""
        self._appended[section].append(_line_of(tokens))

    def move_to_the_end(self, *sections: str) -> None:
        """Put these sections' rows, as they are now, after whatever has been appended."""
        for section in sections:
            for row in self.text.rows(section):
                self._appended[section].append(self._lines[row.line].rstrip("\r\n"))
                self.delete(row)

    def add_pattern(self, name: str, values: Sequence[float], after: Row | None = None) -> None:
        for first in range(0, len(values), 6):
            self.add("PATTERNS", [name, *map(number, values[first : first + 6])], after)

    def result(self) -> InpText:
        """Return the edited text."""
        text, newline = self.text, self.text.newline
        lines = list(self._lines)
        insertions = [(at, -1, rows) for at, rows in self._following.items()]
        for section, rows in self._added.items():
            at = text.end_of(section)
            # EPANET reads these in one pass, so they must follow the elements that they name.
            elements_end = max(
                text.end_of(s) or 0 for s in ("JUNCTIONS", "PIPES", "PUMPS", "VALVES")
            )
            if at is None or (section in ("STATUS", "EMITTERS", "DEMANDS") and at < elements_end):
                insertions.append((text.end_of_file, 1, [f"[{section}]", *rows, ""]))
            else:
                insertions.append((at, 0, rows))
        for order, (section, rows) in enumerate(self._appended.items(), 2):
            insertions.append((text.end_of_file, order, [f"[{section}]", *rows, ""]))
        for at, _, rows in sorted(insertions, reverse=True):
            if at and lines[at - 1] and not lines[at - 1].endswith(("\n", "\r")):
                lines[at - 1] += newline
            lines[at:at] = [row + newline for row in rows]
        edited = InpText(tuple(filter(None, lines)), text.encoding, text.mark)
        return text if edited == text else edited  # which has its rows parsed already
