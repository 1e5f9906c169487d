"""Where a model's drawing puts things. EPANET does not need this, so it may be partial."""

from collections.abc import Sequence

import numpy as np

from calibra.arrays import Floats
from calibra.network.model import Network
from calibra.network.text import InpText, Row

_DEGREE = 111_195.0  # m of latitude, on a sphere of the mean radius


def point(row: Row) -> tuple[float, float] | None:
    """Return the x and y of a row of [COORDINATES] or [VERTICES], if both are numbers."""
    try:
        return float(row.tokens[1]), float(row.tokens[2])
    except (IndexError, ValueError):
        return None


def coordinates(text: InpText, node_ids: Sequence[str]) -> Floats:
    """Return each node's x and y, as (nodes, 2), with NaN where the file gives none."""
    drawn = {row.tokens[0]: point(row) for row in text.rows("COORDINATES")}
    return np.array([drawn.get(name) or (np.nan, np.nan) for name in node_ids]).reshape(-1, 2)


def vertices(text: InpText) -> dict[str, list[tuple[float, float]]]:
    """Return each link's bends, in order."""
    return {
        link: [xy for xy in map(point, rows) if xy] for link, rows in text.by_id("VERTICES").items()
    }


def link_paths(network: Network, nodes: Floats) -> list[Floats]:
    """Return each link's line, as (points, 2), from its start through its vertices to its end."""
    bends = vertices(network.text)
    straight = np.stack([nodes[network.start], nodes[network.end]], axis=1)
    return [
        np.concatenate([ends[:1], bends[name], ends[1:]]) if bends.get(name) else ends
        for name, ends in zip(network.link_ids, straight, strict=True)
    ]


def _lengths_per_unit(network: Network, nodes: Floats) -> float:
    """Return the median ratio of a pipe's length to its drawn length; NaN if none is drawn."""
    pipes = network.pipes
    drawn = np.hypot(*(nodes[network.start[pipes]] - nodes[network.end[pipes]]).T)
    scales = network.length[pipes][drawn > 0] / drawn[drawn > 0]
    return float(np.median(scales)) if len(scales) else np.nan


def is_in_degrees(network: Network, nodes: Floats) -> bool:
    """Return whether the drawing is in longitude and latitude."""
    degrees_a_unit = _lengths_per_unit(network, nodes) * network.units.metres / _DEGREE
    return bool(0.1 < degrees_a_unit < 10 and not (np.abs(nodes) > [360, 90]).any())


def ground_scale(network: Network, nodes: Floats) -> Floats:
    """Return the model's units of length in one unit of the drawing, along x and along y."""
    if not is_in_degrees(network, nodes):
        return np.full(2, np.nan_to_num(_lengths_per_unit(network, nodes), nan=1.0))
    east = np.cos(np.radians(np.nanmedian(nodes[:, 1])))
    return np.array([east, 1.0]) * _DEGREE / network.units.metres


def distances_to_paths(paths: Sequence[Floats], point: Floats) -> Floats:
    """Return the distance from a point to each line in map units; NaN if it is not drawn."""
    first = np.concatenate([path[:-1] for path in paths])
    along = np.concatenate([path[1:] for path in paths]) - first
    share = ((point - first) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-300)
    gaps = np.hypot(*(first + np.clip(share, 0, 1)[:, None] * along - point).T)
    return np.minimum.reduceat(gaps, np.cumsum([0, *(len(path) - 1 for path in paths[:-1])]))
