"""What every job returns."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibra.network.model import Network
from calibra.report.csv_text import csv_chunks
from calibra.report.folder import SUMMARY, Content, Folder

FORMAT = 1
_REPORTED = ("simulate", "sensitivity", "sample-plan", "calibrate", "validate")


@dataclass(eq=False)
class Result:
    """A job's summary, tables and other files. Each table is also an attribute: `result.nodes`."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    network: Network | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables: dict[str, pd.DataFrame] = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"this result has no table '{name}'; it has: {', '.join(tables)}")
        return tables[name]

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def summary_json(self) -> str:
        return json.dumps(plain(self.summary), indent=2, allow_nan=False) + "\n"

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Write the result files, as the command does."""
        with Folder.held(Path(folder)) as held:
            self.publish(held, report)

    def contents(self, report: bool) -> dict[str, Content]:
        files: dict[str, Content] = {
            f"{name}.csv": csv_chunks(table) for name, table in self.tables.items()
        }
        files |= {name: [data] for name, data in self.files.items()}
        if report and self.network and self.summary["command"] in _REPORTED:
            from calibra.report.page import report_files

            files |= {name: [data] for name, data in report_files(self, self.network).items()}
        return files | {SUMMARY: [self.summary_json().encode()]}

    def publish(self, folder: Folder, report: bool) -> None:
        folder.publish(self.summary["command"], self.contents(report), self.summary["inputs"])


def plain(value: Any) -> Any:
    """JSON has no NumPy types, and no NaN."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
