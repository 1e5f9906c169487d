"""Run the suites, and print their results as Markdown.

Parts that are timed run one at a time. The others then run side by side, each on one core.
"""

import argparse
import multiprocessing
import os
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.harness import hardware


def _suite(name):
    return import_module(f"benchmarks.suites.{name}")


def _table(measure):
    suite = import_module(measure.__module__)
    with tempfile.TemporaryDirectory() as folder:
        rows = ["| " + " | ".join(row) + " |" for row in measure(Path(folder))]
    title = f"## {suite.__doc__.splitlines()[0]} ({measure.__name__})"
    return "\n".join(["", title, "", "| What | Found | Target |", "|---|---|---|", *rows])


def _among(kind, choices):
    return [
        measure
        for name, _, part in (choice.partition(".") for choice in choices)
        for measure in getattr(_suite(name), kind, ())
        if part in ("", measure.__name__)
    ]


def main():
    names = sorted(path.stem for path in Path(__file__).with_name("suites").glob("[a-z]*.py"))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"SUITE or SUITE.PART, of: {', '.join(names)}")
    choices = parser.parse_args().suites or names
    timed, untimed = _among("TIMED", choices), _among("UNTIMED", choices)
    if not timed + untimed:
        parser.error(f"no part is named {' or '.join(choices)}")
    print(hardware())
    for measure in timed:
        print(_table(measure), flush=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        for table in pool.imap_unordered(_table, untimed):
            print(table, flush=True)


if __name__ == "__main__":
    main()
