"""Write changed properties into the text of the .inp, and nothing else."""

from collections.abc import Callable

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.network.editing.write_links import write_link_states
from calibra.network.editing.write_plant import write_plant
from calibra.network.model import LinkType, Network, Properties
from calibra.network.reactions import write_quality
from calibra.network.text import InpText, Patch, Row, number

_Writer = Callable[[Patch, Network, Floats, Ints], None]  # given all values, and those that changed


def write_back(network: Network, properties: Properties) -> InpText:
    """Return the network's text with `properties` in place of its own."""
    patch = Patch(network.text)
    for name, write in _WRITERS.items():
        values = properties[name]
        changed = np.flatnonzero(values != network.properties[name])
        if len(changed):
            write(patch, network, values, changed)
    write_link_states(patch, network, properties)
    write_plant(patch, network, properties)
    write_quality(patch, network, properties)
    return patch.result()


def demand_rows(network: Network) -> list[tuple[Row, int]]:
    """Return each demand category's line, and the position of the base demand on it."""
    junctions, listed = network.text.by_id("JUNCTIONS"), network.text.by_id("DEMANDS")
    places: list[tuple[Row, int]] = []
    for node, count in zip(*np.unique(network.demand_node, return_counts=True), strict=True):
        name = network.node_ids[node]
        # Lines in [DEMANDS] replace the demand in [JUNCTIONS].
        lines = [(junctions[name][0], 2), *((row, 1) for row in listed.get(name, ()))]
        places += lines[-count:]
    return places


def _link_rows(network: Network) -> dict[str, list[Row]]:
    return network.text.by_id("PIPES") | network.text.by_id("VALVES")


def _link_defaults(network: Network, link: int) -> list[str]:
    """Return a whole line for the link, since EPANET 2.3 lets the last columns be left out."""
    present = {
        name: number(network.properties[name][link])
        for name in ("diameter", "roughness", "setting")
    }
    if network.link_type[link] <= LinkType.PIPE:
        return [
            "",
            "",
            "",
            number(network.length[link]),
            present["diameter"],
            present["roughness"],
            "0",
        ]
    return ["", "", "", present["diameter"], "", present["setting"], "0"]


def _of_links(position: int) -> _Writer:
    """Return a writer for the property at that position on a pipe's line."""

    def write(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
        rows = _link_rows(network)
        for link in changed:
            row = rows[network.link_ids[link]][0]
            defaults = _link_defaults(network, link) if len(row.tokens) <= position else ()
            patch.set(row, position, number(values[link]), defaults)

    return write


def _minor_loss(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = _link_rows(network)
    for link in changed:
        row = rows[network.link_ids[link]][0]
        patch.set_minor_loss(row, values[link], _link_defaults(network, link))


def _demand(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    places = demand_rows(network)
    for category in changed:
        row, position = places[category]
        patch.set(row, position, number(values[category]), ["", "0"])


def _pattern(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = network.text.by_id("PATTERNS")
    owners = network.pattern_places(changed)[0]
    for pattern in np.unique(owners):
        stated = rows[network.pattern_ids[pattern]]
        # EPANET reads 40 tokens of a line and drops the rest.
        places = [(row, i) for row in stated for i in range(1, min(len(row.tokens), 40))]
        for entry in changed[owners == pattern]:
            row, position = places[entry - network.pattern_offsets[pattern]]
            patch.set(row, position, number(values[entry]))


def _emitter(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = network.text.by_id("EMITTERS")
    for node in changed:
        name = network.node_ids[node]
        if name in rows:
            patch.set(rows[name][-1], 1, number(values[node]))
        else:
            patch.add("EMITTERS", [name, number(values[node])])


def _emitter_exponent(patch: Patch, network: Network, values: Floats, _: Ints) -> None:
    if row := network.text.option("EMIT", "EXP"):
        patch.set(row, 2, number(values[0]))
    else:
        patch.add("OPTIONS", ["Emitter", "Exponent", number(values[0])])


def _head(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = network.text.by_id("TANKS") | network.text.by_id("RESERVOIRS")
    for node in changed:
        # A tank with no diameter is a reservoir, whose head is its floor plus its level.
        depth = network.properties["head"][node] - network.elevation[node]
        patch.set(rows[network.node_ids[node]][0], 1, number(values[node] - depth))


_WRITERS: dict[str, _Writer] = {
    "diameter": _of_links(4),
    "roughness": _of_links(5),
    "minor_loss": _minor_loss,
    "demand": _demand,
    "pattern": _pattern,
    "emitter": _emitter,
    "emitter_exponent": _emitter_exponent,
    "head": _head,
}
