"""The command line. Nothing heavy is imported until a command runs."""

import ctypes
import gc
import io
import os
import sys
from typing import Annotated

import typer

from calibra.cli.calibrate import calibrate
from calibra.cli.check import check
from calibra.cli.demands import demands
from calibra.cli.example import example
from calibra.cli.forecast import forecast
from calibra.cli.init import init
from calibra.cli.repair import repair
from calibra.cli.sample_plan import sample_plan
from calibra.cli.schema import schema
from calibra.cli.sensitivity import sensitivity
from calibra.cli.simulate import simulate
from calibra.cli.train import train
from calibra.cli.validate import validate
from calibra.version import VERSION

# These options of glibc's mallopt give the process one heap, which keeps what is freed.
_MALLOC_OPTIONS = {
    -1: 2**30,  # M_TRIM_THRESHOLD, in bytes
    -4: 0,  # M_MMAP_MAX
    -8: 1,  # M_ARENA_MAX
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    simulate,
    sensitivity,
    sample_plan,
    calibrate,
    validate,
    train,
    init,
    example,
    check,
    repair,
    demands,
    forecast,
    schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"calibra {VERSION}")
        raise typer.Exit


@app.callback()
def _calibra(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate EPANET water-network models, with honest uncertainty.

    Exit codes: 0 done, 1 a bug, 2 bad input, 3 hydraulics or fit failed, 4 criteria not met,
    5 another run holds the output folder.
    """


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, which then has to clear its pages anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)


def main() -> None:
    """Run the command line, with the process set up for a short numerical job."""
    # NumPy and SciPy each have a pool of threads, which spin when idle and so starve the other's.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "8")
    _keep_freed_memory()
    # Collecting garbage among freshly imported modules, and at exit, is a fifth of a short run.
    gc.set_threshold(1_000_000)
    # A thread that comes back from EPANET would else wait 5 ms for one that is running Python.
    sys.setswitchinterval(0.0003)
    for stream in (sys.stdout, sys.stderr):  # a legacy code page must not fail on an id
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="calibra")
    finally:
        gc.freeze()
