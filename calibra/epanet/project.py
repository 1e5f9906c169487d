"""One open EPANET project: a thin binding that uses handles and doubles."""

import ctypes
import os
import re
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import byref, c_double, c_int, c_long, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.bulk import fastest, get_values, set_values
from calibra.epanet.codes import FIRST_ERROR, FRESH_FLOWS, Link, Node, Statistic, Time
from calibra.epanet.engine_input import engine_input
from calibra.epanet.library import library_path, load, native_path, version_of
from calibra.errors import InputError, SimulationError, listed
from calibra.network.text import InpText

_ID_BYTES = 64  # of a buffer, with room to spare for EPANET's ids of 31 characters
_OUTPUTS: dict[str, type[c_double | c_int | c_long]] = {"d": c_double, "i": c_int, "l": c_long}
_PARSER = threading.Lock()  # it keeps state between calls, in strtok


class Toolkit(NamedTuple):
    """The addresses of a project, and of the functions that solve and read one instant."""

    handle: int
    get_node: int
    get_link: int
    set_demand: int
    solve: int


class Project:
    """Methods that take arrays count elements from 0. `call` and `get` count as EPANET does."""

    def __init__(self, text: InpText, engine: str) -> None:
        self._library = load(library_path(engine), holds_the_lock=True)
        self._unlocked = load(library_path(engine))  # for the calls that take long
        self._encoding = text.engine_encoding
        self._handle = c_void_p()
        self._library.EN_createproject(byref(self._handle))
        self._solving = [False]
        self.close = weakref.finalize(self, _release, self._library, self._handle, self._solving)
        self.version = version_of(engine)
        names = ("getnodevalue", "getlinkvalue", "setbasedemand", "runH")
        self.toolkit = Toolkit(self._handle.value or 0, *map(self._address, names))
        self._open(text)

    def _address(self, name: str) -> int:
        return c_void_p.from_buffer(getattr(self._library, "EN_" + name)).value or 0

    def _open(self, text: InpText) -> None:
        # EPANET gets a private copy: it never sees the user's file, or shares one with a peer.
        with tempfile.TemporaryDirectory(prefix="calibra-", ignore_cleanup_errors=True) as folder:
            model, report = Path(folder, "model.inp"), Path(folder, "model.rpt")
            model.write_bytes(engine_input(text))
            # It keeps its report open, which on Windows would keep the folder from being removed.
            if (code := self._parse(native_path(model), os.devnull.encode())) >= FIRST_ERROR:
                report.touch()
                self._parse(native_path(model), native_path(report))
                said = report.read_bytes().decode(self._encoding, "replace")
                raise InputError(_explain_refusal(text, said) or self.message(code))
        self.call("setstatusreport", 0)
        self.call("setreport", b"MESSAGES NO")

    def _parse(self, model: bytes, report: bytes) -> int:
        with _PARSER:
            code: int = self._unlocked.EN_open(self._handle, model, report, b"")
        if code >= FIRST_ERROR:
            self._library.EN_close(self._handle)  # flushes the report
        return code

    def message(self, code: int) -> str:
        """Return EPANET's own words for a return code."""
        buffer = ctypes.create_string_buffer(256)
        self._library.EN_geterror(code, buffer, 255)
        return f"EPANET: {buffer.value.decode('latin-1') or f'error {code}'}."

    def check(self, code: int) -> int:
        """Return a code that is at worst a warning, and raise `SimulationError` for any other."""
        if code >= FIRST_ERROR:
            raise SimulationError(self.message(code))
        return code

    def call(self, name: str, *arguments: object) -> int:
        """Call `EN_name`, and return its warning code."""
        converted = [
            c_double(a) if isinstance(a, float) else int(a) if isinstance(a, np.integer) else a
            for a in arguments
        ]
        return self.check(getattr(self._library, "EN_" + name)(self._handle, *converted))

    def get(self, name: str, *arguments: object, gives: str = "d") -> list[Any]:
        """Call `EN_name` for its outputs: `d` a double, `i` an int, `l` a long."""
        outputs: list[c_double | c_int | c_long] = [_OUTPUTS[letter]() for letter in gives]
        self.call(name, *arguments, *map(byref, outputs))
        return [output.value for output in outputs]

    def integer(self, name: str, *arguments: object) -> int:
        """Return the one `int` that `EN_name` gives."""
        return int(self.get(name, *arguments, gives="i")[0])

    def real(self, name: str, *arguments: object) -> float:
        """Return the one `double` that `EN_name` gives."""
        return float(self.get(name, *arguments)[0])

    def get_each(self, name: str, *arguments: Ints, gives: str = "d") -> Floats:
        """Return (calls, outputs), from a `get` for each row of these columns of arguments."""
        outputs = [_OUTPUTS[letter]() for letter in gives]
        getter, handle = getattr(self._library, "EN_" + name), self._handle
        pointers = list(map(byref, outputs))
        values = []
        for row in zip(*(column.tolist() for column in arguments), strict=True):
            getter(handle, *row, *pointers)
            for output in outputs:
                values.append(output.value)
        return np.array(values, dtype=float).reshape(-1, len(outputs))

    def integers(self, name: str, *arguments: Ints) -> Ints:
        """Return the `int` that `EN_name` gives for each row of these columns of arguments."""
        return self.get_each(name, *arguments, gives="i")[:, 0].astype(int)

    def ids(self, name: str, count: int) -> tuple[str, ...]:
        """Return the first `count` ids that the getter `EN_name` gives."""
        buffer = ctypes.create_string_buffer(_ID_BYTES)
        getter = getattr(self._library, "EN_" + name)
        names = []
        for index in range(1, count + 1):
            getter(self._handle, index, buffer)
            names.append(buffer.value.decode(self._encoding, "replace"))
        return tuple(names)

    def values(self, code: Node | Link, elements: Ints) -> Floats:
        """Return one value for each of these nodes or links, in the model's units."""
        toolkit, values = self.toolkit, np.zeros(len(elements))
        getter = toolkit.get_node if isinstance(code, Node) else toolkit.get_link
        fastest(get_values, len(values))(getter, toolkit.handle, elements, int(code), values)
        return values

    def set_values(self, code: Node | Link, elements: Ints, values: Floats) -> None:
        name = "setnodevalue" if isinstance(code, Node) else "setlinkvalue"
        self.set_each(name, elements, np.full(len(elements), int(code)), values)

    def set_patterns(self, patterns: Ints, periods: Ints, values: Floats) -> None:
        """Set one multiplier of each of these patterns."""
        self.set_each("setpatternvalue", patterns, periods + 1, values)

    def set_each(self, name: str, elements: Ints, codes: Ints, values: Floats) -> None:
        """Call `EN_name(element, code, value)` for each element."""
        setter, values = self._address(name), np.array(values, dtype=float)
        self.check(
            fastest(set_values, len(values))(setter, self.toolkit.handle, elements, codes, values)
        )

    def add_demands(self, junctions: Ints, pattern: bytes) -> Ints:
        """Give each junction one more demand category, of 0, and return the categories' numbers."""
        add, nothing = self._library.EN_adddemand, c_double(0.0)
        for junction in junctions.tolist():
            self.check(add(self._handle, junction + 1, nothing, pattern, b""))
        return self.integers("getnumdemands", junctions + 1)

    def seconds(self, code: Time) -> int:
        """Return one of the times in [TIMES], in seconds."""
        return int(self.get("gettimeparam", code, gives="l")[0])

    def set_time(self, code: int, seconds: int) -> None:
        self.check(self._library.EN_settimeparam(self._handle, code, c_long(seconds)))

    def statistic(self, code: Statistic) -> float:
        """Return a figure of the last solution."""
        value = c_double()
        self.check(self._library.EN_getstatistic(self._handle, code, byref(value)))
        return value.value

    def rewind(self) -> None:
        """Return to time 0, with flows that owe nothing to the last run."""
        if not self._solving[0]:
            self.check(self._unlocked.EN_openH(self._handle))
            self._solving[0] = True
        self.call("initH", FRESH_FLOWS)

    def solve(self) -> int:
        """Solve the current instant; returns EPANET's warning code."""
        return self.check(self._unlocked.EN_runH(self._handle, byref(c_long())))

    def advance(self) -> int:
        """Move to the next instant; returns the seconds to it, or 0 if EPANET has stopped."""
        step = c_long()
        self.check(self._library.EN_nextH(self._handle, byref(step)))
        return step.value

    @contextmanager
    def routing_quality(self, step: int) -> Iterator[Callable[[int], None]]:
        """Gives a function that routes for so many seconds, which pass no hydraulic instant."""
        library = self._unlocked
        handle = self._handle
        clock = byref(c_long())
        current = 0

        def route(seconds: int) -> None:
            nonlocal current
            self.check(library.EN_runQ(handle, clock))
            while seconds:
                if (length := min(step, seconds)) != current:
                    self.set_time(Time.QUALITY_STEP, current := length)
                self.check(library.EN_stepQ(handle, clock))
                seconds -= length

        self.call("openQ")
        try:
            self.call("initQ", 0)
            yield route
        finally:
            self.call("closeQ")


def _release(library: ctypes.CDLL, handle: c_void_p, solving: list[bool]) -> None:
    if solving[0]:
        library.EN_closeH(handle)
    library.EN_deleteproject(handle)


def _explain_refusal(text: InpText, report: str) -> str:
    """Turn the errors in EPANET's report into one message, with the line of the first."""
    errors = [
        (cause.strip(" :\r"), quoted.split(";")[0].split())
        for code, cause, quoted in re.findall(r"Error (\d+): *([^\n]*)(?=\n([^\n]*))", report)
        if code != "200"
    ]
    if not errors:
        return ""
    cause, words = errors[0]
    cause = re.sub(r"\s+", " ", re.sub(r"^Error \d+: *", "", cause))
    lines = [
        i for i, line in enumerate(text.lines) if words and line.split(";")[0].split() == words
    ]
    if not lines:
        # Faults found after parsing quote no line, but most end with the id at fault.
        causes = listed(dict.fromkeys(re.sub(r"\s+", " ", c) for c, _ in errors), 3)
        sections = ("JUNCTIONS",) if "node" in cause else ("PUMPS", "TANKS", "CURVES")
        rows = [r for s in sections for r in text.by_id(s).get(cause.split()[-1], ())]
        return (f"line {rows[0].line + 1}: " if rows else "") + f"EPANET refuses it: {causes}."
    line = lines[-1] if "duplicate" in cause else lines[0]
    more = f" ({len(errors) - 1} more errors follow.)" if len(errors) > 1 else ""
    return f"line {line + 1}: {cause}: {' '.join(words)}{more}"
