"""Large field data"""

import numpy as np
import pandas as pd

from benchmarks.harness import Row, process, study_file
from tests.tasks import district

_YEAR = 365 * 288


def _logger_table(path, rows, is_long):
    values = np.random.default_rng(0).normal(40, 5, (rows, 100)).round(2)
    times = pd.date_range("2024-01-01", periods=rows, freq="5min").strftime("%Y-%m-%d %H:%M")
    table = pd.DataFrame(values, pd.Index(times, name="time"), [f"J{i + 1}" for i in range(100)])
    (table.rename_axis(columns="element").stack().rename("value") if is_long else table).to_csv(
        path
    )


def reading(folder):
    """All of the file is read, checked and counted; the scenario then uses its first hour."""
    (folder / "m.inp").write_text(district.model_text())
    source = {"file": "data.csv", "quantity": "pressure"}
    scenario = {"start": "2024-01-01", "duration": "1h", "observations": source}
    study = study_file(folder, {"network": "m.inp", "scenarios": {"s": scenario}})
    for form in ("wide", "long"):
        runs = []
        for rows in (_YEAR, _YEAR // 10):
            _logger_table(folder / "data.csv", rows, form == "long")
            runs.append(process("simulate", study, "--no-report"))
        found = f"{runs[0]}; a tenth of it, {runs[1].seconds:.2g} s"
        yield Row(f"10.5 million readings, {form}", found, "15 s, 1.5 GB")


def allocation(folder):
    runs = []
    for side, customers in ((100, 100_000), (32, 10_000)):
        (folder / "m.inp").write_text(district.model_text(side, side))
        bills = pd.DataFrame(
            np.random.default_rng(0).uniform(0, 1900, (customers, 3)), columns=["x", "y", "volume"]
        )
        bills.round(2).to_csv(folder / "bills.csv", index_label="customer")
        runs.append(
            process("demands", folder / "m.inp", "--billing", folder / "bills.csv", "--days", 30)
        )
    yield Row(
        "100,000 customers to 10,000 nodes",
        f"{runs[0]}; a tenth of both, {runs[1].seconds:.2g} s",
        "10 s",
    )


TIMED = [reading, allocation]
