"""Run a study's scenarios on the model as it stands."""

from typing import Any

import pandas as pd

from calibra.hydraulics import health
from calibra.hydraulics.simulator import Simulator
from calibra.jobs.options import Options
from calibra.jobs.summary import study_summary
from calibra.report.result import Result
from calibra.report.run_tables import run_tables
from calibra.study.study import Study


def simulate(source: Any, options: Options) -> Result:
    study = Study(source, options.all_overrides)
    simulator = Simulator(study.network)
    parts: dict[str, list[pd.DataFrame]] = {}
    warnings, scenarios = [], {}
    for case in study.cases:
        options.progress(f"simulating {case.name}")
        run = simulator.run(case.scenario)
        health.require_supply(run)
        warnings += [
            f"{case.name}: {warning}" if len(study.cases) > 1 else warning
            for warning in health.warnings(run)
        ]
        tables = run_tables(case.name, run)
        scenarios[case.name] = {
            "type": "steady" if case.scenario.is_steady else "extended",
            "end": case.scenario.end,
        }
        for name, table in tables.items():
            parts.setdefault(name, []).append(table)
    tables = {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}
    return Result(
        study_summary("simulate", options, study, warnings) | {"scenarios": scenarios},
        tables,
        network=study.network,
    )
