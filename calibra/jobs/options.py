"""How a job is run, as against what it computes."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


def _silent(_: str) -> None:
    pass


@dataclass(frozen=True)
class Options:
    overrides: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    jobs: int = 1
    progress: Callable[[str], None] = _silent
    scheduler: str | None = None  # a Dask scheduler's address
    checkpoint: Path | None = None
    resume: bool = False
    began: float = field(default_factory=time.monotonic)

    @property
    def all_overrides(self) -> dict[str, Any]:
        return {**self.overrides, **({} if self.seed is None else {"seed": self.seed})}
