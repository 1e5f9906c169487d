"""Read what a model says of water quality, as EPANET's own parser took it."""

import ctypes

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.epanet.codes import Node, Option, Time
from calibra.epanet.project import Project
from calibra.network.model import Chemistry, LinkType, NodeType, Properties
from calibra.network.reactions import correlation, reaction_rows, source_position
from calibra.network.text import InpText
from calibra.network.units import canonical_unit

_KINDS = ("none", "chemical", "age", "trace")


def substance(project: Project) -> tuple[str, str, str]:
    """Its kind, its name and its unit. A model with none is given a chemical when it needs one."""
    kind, (name, unit) = ctypes.c_int(), (ctypes.create_string_buffer(64) for _ in range(2))
    project.call("getqualinfo", ctypes.byref(kind), name, unit, ctypes.byref(ctypes.c_int()))
    stated = canonical_unit(unit.value.decode("latin-1")) if kind.value == 1 else None
    shown = {"age": "h", "trace": "%"}.get(_KINDS[kind.value], stated or "mg/L")
    return _KINDS[kind.value], name.value.decode("latin-1"), shown


def source_strengths(
    text: InpText, node_ids: tuple[str, ...], node_type: Ints, initial: Floats
) -> Floats:
    """A node: that of its source, or else a reservoir's initial quality."""
    stated = {
        row.tokens[0]: float(row.tokens[source_position(row)]) for row in text.rows("SOURCES")
    }
    usual = np.where(node_type == NodeType.RESERVOIR, initial, 0.0)
    return np.array([stated.get(name, value) for name, value in zip(node_ids, usual, strict=True)])


def read_chemistry(
    project: Project,
    text: InpText,
    ids: tuple[tuple[str, ...], tuple[str, ...]],
    types: tuple[Ints, Ints],
    headloss: str,
    properties: Properties,
) -> Chemistry:
    """`ids` and `types` are those of the nodes, and of the links."""
    stated, (kind, name, _) = reaction_rows(text, "ROUG"), substance(project)
    is_correlated = np.zeros(len(ids[1]), dtype=bool)
    if factor := float(stated[-1].tokens[-1]) if stated else 0.0:
        named = {row.tokens[1] for row in reaction_rows(text, "WALL")}
        expected = factor * correlation(headloss, properties)
        is_correlated = np.isclose(properties["wall_reaction"], expected, rtol=1e-6, atol=0)
        is_correlated &= (types[1] <= LinkType.PIPE) & ~np.isin(ids[1], list(named))
    bulk, wall, tank = (
        project.real("getoption", code)
        for code in (Option.BULK_ORDER, Option.WALL_ORDER, Option.TANK_ORDER)
    )
    return Chemistry(
        kind,
        name,
        project.seconds(Time.QUALITY_STEP),
        wall,
        tank == bulk,
        np.isin(ids[0], list(text.by_id("SOURCES"))),
        is_correlated,
        project.values(Node.TANK_BULK, np.flatnonzero(types[0] == NodeType.TANK)),
    )
