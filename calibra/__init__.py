"""Calibrate EPANET models, with honest uncertainty.

Each job takes a study (a path or a dict), and some also a bare network (an .inp path, a name such
as `wntr:Net3`, or a WNTR `WaterNetworkModel`). It returns a `Result`, whose tables are DataFrames,
and writes nothing until `Result.save` is called. `overrides` are as for `--set`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from calibra.errors import CalibraError, FolderBusyError, InputError, SimulationError
from calibra.version import VERSION

if TYPE_CHECKING:
    from calibra.report.result import Result

__version__ = VERSION
__all__ = [
    "CalibraError",
    "FolderBusyError",
    "InputError",
    "SimulationError",
    "calibrate",
    "sample_plan",
    "sensitivity",
    "simulate",
    "validate",
]

Overrides = Mapping[str, Any] | None


def _run(
    job: str, study: Any, overrides: Overrides, seed: int | None, jobs: int, **more: Any
) -> "Result":
    from calibra.jobs import find_job
    from calibra.jobs.options import Options

    return find_job(job)(study, Options(overrides or {}, seed, jobs), **more)


def simulate(study: Any, *, overrides: Overrides = None, jobs: int = 1) -> "Result":
    """Run the scenarios. Tables: `nodes`, `links`, and for transients `envelope`."""
    return _run("simulate", study, overrides, None, jobs)


def sensitivity(study: Any, *, overrides: Overrides = None, jobs: int = 1) -> "Result":
    """Tables: `sensitivity`, `parameter_ranking` and `site_ranking`."""
    return _run("sensitivity", study, overrides, None, jobs)


def sample_plan(study: Any, *, overrides: Overrides = None, seed: int | None = None) -> "Result":
    """Choose sites for sensors. Tables: `plan`, and by method `pareto` or `hydrants`."""
    return _run("sample-plan", study, overrides, seed, 1)


def calibrate(
    study: Any, *, overrides: Overrides = None, seed: int | None = None, jobs: int = 1
) -> "Result":
    """Fit the model. Tables: `parameters`, `residuals` and more; `files["calibrated.inp"]`."""
    return _run("calibrate", study, overrides, seed, jobs)


def validate(
    study: Any, model: Any = None, *, overrides: Overrides = None, jobs: int = 1
) -> "Result":
    """Score the study's network, or `model`, against the readings. Tables: `residuals` and more."""
    return _run("validate", study, overrides, None, jobs, model=model)
