"""The copy of an .inp that EPANET is given: the same model, line for line, made safe to open."""

from functools import lru_cache

from calibra.errors import InputError
from calibra.network.text import InpText, guarded

_LONGEST_LINE = 1000  # EPANET reads the rest of a longer line as a new line
_LONGEST_TOKEN = 200  # a longer one overflows its error buffer
_DRAWING = ("COORDINATES", "VERTICES")  # most of a large file, and nothing to the solver


@lru_cache(maxsize=2)  # each core opens the same model
def engine_input(text: InpText) -> bytes:
    """Return the model for EPANET to read, without the lines that name other files."""
    _refuse_crashes(text)
    lines = list(text.lines)
    # These options name files of the user's, which EPANET would overwrite or delete.
    for section, keyword in (("OPTIONS", "HYDR"), ("REPORT", "FILE")):
        for row in text.rows(section):
            if row.tokens[0].upper().startswith(keyword):
                lines[row.line] = ""
    for section in _DRAWING:
        for span in text.spans_of(section):
            lines[span.start : span.stop] = [""] * len(span)
    prose = {row.line for section in ("TITLE", "LABELS", "BACKDROP") for row in text.rows(section)}
    lines = [line and line.rstrip("\r\n") for line in lines[: text.end_of_file]]
    for number, line in enumerate(lines):
        if not line:
            continue
        if len(line) > _LONGEST_TOKEN:
            words = [] if number in prose else line.partition(";")[0].split()
            lines[number] = " ".join(words)
            if len(lines[number]) > _LONGEST_LINE or any(len(w) > _LONGEST_TOKEN for w in words):
                raise InputError(f"line {number + 1}: too long for EPANET to read.")
        if '"' in line and number not in prose:
            lines[number] = guarded(lines[number].partition(";")[0])[:_LONGEST_LINE]
    # In its summary of a model of water age, EPANET 2.2 prints a line on stdout.
    lines += ["[REPORT]", "SUMMARY NO", "[END]"]
    return "\n".join([*lines, ""]).encode(text.engine_encoding)


def _refuse_crashes(text: InpText) -> None:
    """Refuse the faults on which EPANET's parser would take the whole process down."""
    for section in ("TIMES", "CONTROLS", "RULES"):
        for row in text.rows(section):
            for token in row.tokens:
                if token.count(":") > 2 and token.replace(":", "").isdigit():
                    raise InputError(f"line {row.line + 1}: '{token}' is not a time (h:mm:ss).")
    for row in text.rows("RULES"):
        if len(row.tokens) == 1 and row.tokens[0].upper() != "DISABLED":
            raise InputError(f"line {row.line + 1}: '{row.tokens[0]}' in [RULES] needs a value.")
