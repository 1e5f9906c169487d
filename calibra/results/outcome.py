"""What a job found."""

import json
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibra.given import Json
from calibra.network.model import Network

FORMAT = 1
STOPPED_EARLY = ("evaluations", "time", "interrupted", "iterations")  # of a summary's `stop`


@dataclass(eq=False)
class Outcome:
    """A job's summary, tables and other files. Each table is also an attribute: `result.nodes`."""

    summary: Json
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
        """The text of summary.json."""
        return json.dumps(plain(self.summary), indent=2, allow_nan=False) + "\n"


def plain(value: object) -> object:
    """JSON has no NumPy types, and no NaN."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
