"""What is asked of a run: its period, and the conditions imposed on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.network.model import Times


@dataclass(frozen=True)
class Boundary:
    """A measured series imposed on one element. The first and last samples hold outside it."""

    quantity: str  # head (of a reservoir), level, status, setting or demand
    element: int
    times: Floats
    values: Floats

    def at(self, time: float) -> float:
        if self.quantity in ("head", "level"):
            return float(np.interp(time, self.times, self.values))
        return float(self.values[max(int(self.times.searchsorted(time, side="right")) - 1, 0)])


@dataclass(frozen=True, eq=False)
class Scenario:
    """A period of model time, in seconds. It is steady if `begin` equals `end`.

    The model runs from time 0 as it stands, to bring tanks and controls to their state at `begin`.
    `extra_demand` and `status` hold from then on, and `levels` and `first_status` are set then.
    Boundaries hold throughout.
    """

    begin: int = 0
    end: int = 0
    lead_in: bool = True  # False starts a steady scenario from the file's levels and statuses
    extra_demand: Mapping[int, float] = field(default_factory=dict)
    status: Mapping[int, bool] = field(default_factory=dict)  # True is open
    levels: Mapping[int, float] = field(default_factory=dict)
    boundaries: tuple[Boundary, ...] = ()
    first_status: Mapping[int, bool] = field(default_factory=dict)  # controls may change it
    lead_in_from: int = 0

    @property
    def is_steady(self) -> bool:
        return self.begin == self.end

    def imposed(self, *quantities: str) -> frozenset[int]:
        return frozenset(b.element for b in self.boundaries if b.quantity in quantities)

    def added_demands(self, time: float) -> dict[int, float]:
        """Hydrant flows and metered demands, by node."""
        added = dict(self.extra_demand) if time >= self.begin else {}
        for boundary in self.boundaries:
            if boundary.quantity == "demand":
                added[boundary.element] = added.get(boundary.element, 0.0) + boundary.at(time)
        return added

    def report_times(self, times: Times) -> Ints:
        """The times that the .inp reports at, within the scenario, and its end."""
        first = times.report_start if times.report_start <= self.end else 0
        regular = np.arange(first, self.end, times.report_step)
        return np.append(regular[regular >= self.begin], self.end)

    def breaks(self) -> list[int]:
        """The times at which a step must end, in order."""
        times = np.unique(
            np.concatenate([[self.begin, self.end], *(b.times for b in self.boundaries)])
        )
        return [int(time) for time in times[(times >= 0) & (times <= self.end)]]
