"""What is connected to what."""

import numpy as np

from calibra.arrays import Bools, Ints
from calibra.network.model import LinkType, Network


def components(count: int, start: Ints, end: Ints) -> Ints:
    """Label each of `count` nodes with the lowest index that the given links join it to.

    Done in NumPy because importing SciPy would take longer than simulating a small network.
    """
    label = np.arange(count)
    while not np.array_equal(label[start], label[end]):
        a, b = label[start], label[end]
        np.minimum.at(label, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(label[label], label):
            label = label[label]
    return label


def cut_off(network: Network, is_open: Bools) -> Ints:
    """The junctions that no path of open links joins to a tank or a reservoir."""
    label = components(network.node_count, network.start[is_open], network.end[is_open])
    return np.flatnonzero(~np.isin(label, label[network.is_fixed_head]))


def zones(network: Network) -> list[str]:
    """Each node's zone. Pumps, valves and closed links bound zones; `zone-1` is the largest."""
    inside = (network.link_type <= LinkType.PIPE) & (network.properties["open"] > 0)
    label = components(network.node_count, network.start[inside], network.end[inside])
    _, member_of, sizes = np.unique(label, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    return [f"zone-{number + 1}" for number in rank[member_of]]
