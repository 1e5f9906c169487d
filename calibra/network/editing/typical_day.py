"""Give groups of junctions the demand that was metered in them, as a typical day."""

from collections.abc import Sequence
from math import lcm
from typing import NamedTuple

import numpy as np

from calibra.arrays import Floats, Ints, Seconds
from calibra.network.editing.write_back import demand_rows
from calibra.network.model import Network
from calibra.network.text import InpText, Patch, Row, number, unused_id
from calibra.network.units import DAY


class Metered(NamedTuple):
    name: str
    nodes: Ints
    shares: Floats  # of each node, where the model's own demands cannot say
    times: Seconds
    flow: Floats  # that they draw together


def with_typical_demands(network: Network, groups: Sequence[Metered]) -> InpText:
    """A group's patterns all take one factor at each time of day, which keeps the shares."""
    patch, places, taken = Patch(network.text), demand_rows(network), set(network.pattern_ids)
    step, base = network.times.pattern_step, network.properties["demand"]
    slots = 1 if DAY % step else DAY // step
    for group in groups:
        draws = np.isin(network.demand_node, group.nodes) & (base > 0)
        slot = network.times.pattern_periods(group.times) % slots
        metered = np.bincount(slot, group.flow, slots)
        modelled = np.bincount(slot, network.total_demand(draws, group.times), slots)
        if not metered.sum() or (metered[modelled <= 0] != 0).any():
            count = np.bincount(slot, minlength=slots)
            day = np.divide(metered, count, out=np.full(slots, group.flow.mean()), where=count > 0)
            _write_afresh(patch, network, places, group, unused_id(group.name, taken), day)
            continue
        overall = metered.sum() / modelled.sum()
        factors = np.divide(metered, modelled * overall, out=np.ones(slots), where=modelled > 0)
        for category in np.flatnonzero(draws):
            patch.set(*places[category], number(base[category] * overall))
        for pattern in (
            np.unique(network.demand_pattern[draws]).tolist() if np.ptp(factors) > 1e-9 else ()
        ):
            stem = group.name if pattern < 0 else f"{group.name}-{network.pattern_ids[pattern]}"
            patch.add_pattern(name := unused_id(stem, taken), _scaled(network, pattern, factors))
            for category in np.flatnonzero(draws & (network.demand_pattern == pattern)):
                row, position = places[category]
                patch.set(row, position + 1, name)
    return patch.result()


def _scaled(network: Network, pattern: int, factors: Floats) -> list[float]:
    values = np.ones(1) if pattern < 0 else network.pattern_values(pattern)
    length = lcm(len(values), len(factors))
    return list(np.resize(values, length) * np.resize(factors, length))


def _write_afresh(
    patch: Patch,
    network: Network,
    places: list[tuple[Row, int]],
    group: Metered,
    name: str,
    day: Floats,
) -> None:
    """For a group that the model has draw nothing, at some time when it does."""
    mean = day.mean() or 1.0
    patch.add_pattern(name, list(day / mean))
    first = network.first_category
    for node, share in zip(group.nodes, group.shares, strict=True):
        for category in range(first[node], first[node + 1]):
            row, position = places[category]
            wanted = share * mean / network.options.demand_multiplier * (category == first[node])
            if wanted or network.properties["demand"][category] > 0:
                patch.set(row, position, number(wanted), ["", "0"])
                patch.set(row, position + 1, name)
