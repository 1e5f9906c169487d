"""Run the suites, and print their results as Markdown."""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.harness import hardware


def main():
    names = sorted(path.stem for path in Path(__file__).with_name("suites").glob("[a-z]*.py"))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"SUITE or SUITE.PART, of: {', '.join(names)}")
    chosen = parser.parse_args().suites or names
    print(hardware())
    for name, _, part in (own.partition(".") for own in chosen):
        suite = import_module(f"benchmarks.suites.{name}")
        print(f"\n## {suite.__doc__.splitlines()[0]}\n\n| What | Found | Target |\n|---|---|---|")
        for measure in (own for own in suite.PARTS if part in ("", own.__name__)):
            with tempfile.TemporaryDirectory() as folder:
                for row in measure(Path(folder)):
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
