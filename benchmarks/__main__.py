"""Run the suites, and print their results as Markdown.

Parts that are timed run one at a time. The others then run side by side, each on one core.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor, wait
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import hardware, print_table


def _suite(name):
    return import_module(f"benchmarks.suites.{name}")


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
        print_table(measure)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(print_table, measure) for measure in untimed]
        wait(runs)
    for run in runs:
        run.result()


if __name__ == "__main__":
    main()
