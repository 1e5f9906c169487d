"""What is connected to what."""

import numpy as np

from calibra.arrays import Bools, Ints, marked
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


def parts_by_size(network: Network, joins: Bools) -> Ints:
    """Each node's part of the network, as the given links join it. Part 0 is the largest."""
    label = components(network.node_count, network.start[joins], network.end[joins])
    _, member_of, sizes = np.unique(label, return_inverse=True, return_counts=True)
    return np.asarray(np.argsort(np.argsort(-sizes, kind="stable"))[member_of])


def zones(network: Network) -> list[str]:
    """Each node's zone. Pumps, valves and closed links bound zones; `zone-1` is the largest."""
    inside = (network.link_type <= LinkType.PIPE) & (network.properties["open"] > 0)
    return [f"zone-{number + 1}" for number in parts_by_size(network, inside)]


def without_a_head(network: Network, is_open: Bools) -> Ints:
    """The junctions whose head no tank or reservoir sets. None is set back through a PRV."""
    one_way = is_open & np.isin(network.link_type, (LinkType.PRV, LinkType.FCV))
    part = parts_by_size(network, is_open & ~one_way)
    upstream, downstream = part[network.start[one_way]], part[network.end[one_way]]
    reached = marked(part.max() + 1, part[network.is_fixed_head])
    while (onward := reached[upstream] & ~reached[downstream]).any():
        reached[downstream[onward]] = True
    return np.flatnonzero(~reached[part])
