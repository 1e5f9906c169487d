"""Write changed properties into the text of the .inp, and nothing else."""

from collections.abc import Callable

import numpy as np

from calibra.arrays import Floats, Ints
from calibra.network.model import LinkType, Network, Properties
from calibra.network.settings import keyword_position, mentions
from calibra.network.text import InpText, Patch, Row, number

MAX_ID_LENGTH = 30  # EPANET allows 31, but then finds a pattern or not by what is in memory


def write_back(network: Network, properties: Properties) -> InpText:
    """The network's text with `properties` in place of its own."""
    patch = Patch(network.text)
    for name, write in _WRITERS.items():
        values = properties[name]
        changed = np.flatnonzero(values != network.properties[name])
        if len(changed):
            write(patch, network, values, changed)
    return patch.result()


def unused_id(stem: str, taken: set[str]) -> str:
    """A legal id like `stem` that is not in `taken`, and is added to it."""
    stem = "".join(c if c.isascii() and (c.isalnum() or c in "-_.") else "_" for c in stem)
    name, count = stem[:MAX_ID_LENGTH], 1
    while name in taken:
        count += 1
        name = f"{stem[: MAX_ID_LENGTH - 6]}_{count}"
    taken.add(name)
    return name


def demand_rows(network: Network) -> list[tuple[Row, int]]:
    """For each demand category, its line and the position of the base demand on it."""
    junctions, listed = network.text.by_id("JUNCTIONS"), network.text.by_id("DEMANDS")
    places: list[tuple[Row, int]] = []
    for node, count in zip(*np.unique(network.demand_node, return_counts=True), strict=True):
        name = network.node_ids[node]
        # Lines in [DEMANDS] replace the demand in [JUNCTIONS].
        own = [(junctions[name][0], 2), *((row, 1) for row in listed.get(name, ()))]
        places += own[-count:]
    return places


def _link_rows(network: Network) -> dict[str, list[Row]]:
    return network.text.by_id("PIPES") | network.text.by_id("VALVES")


def _link_defaults(network: Network, link: int) -> list[str]:
    """A whole line for the link, for EPANET 2.3 lets a file leave out the last columns."""
    own = {
        name: number(network.properties[name][link])
        for name in ("diameter", "roughness", "setting")
    }
    if network.link_type[link] <= LinkType.PIPE:
        return ["", "", "", number(network.length[link]), own["diameter"], own["roughness"], "0"]
    return ["", "", "", own["diameter"], "", own["setting"], "0"]


def _roughness(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = _link_rows(network)
    for link in changed:
        row = rows[network.link_ids[link]][0]
        patch.set(row, 5, number(values[link]), _link_defaults(network, link))


def _diameter(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    rows = _link_rows(network)
    for link in changed:
        row = rows[network.link_ids[link]][0]
        patch.set(row, 4, number(values[link]), _link_defaults(network, link))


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
    owners = np.searchsorted(network.pattern_offsets, changed, side="right") - 1
    for pattern in np.unique(owners):
        own_rows = rows[network.pattern_ids[pattern]]
        # EPANET reads 40 tokens of a line and drops the rest.
        places = [(row, i) for row in own_rows for i in range(1, min(len(row.tokens), 40))]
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
        patch.set(rows[network.node_ids[node]][0], 1, number(values[node]))


def _setting(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    places, pumps = mentions(network.text), network.text.by_id("PUMPS")
    taken = set(network.pattern_ids)
    for link in changed:
        name, nominal = network.link_ids[link], network.properties["setting"][link]
        is_pump = network.link_type[link] == LinkType.PUMP
        ratio = values[link] / nominal if nominal else 0.0
        for place in places.get(name, ()):
            if place.section == "VALVES" and not nominal:
                patch.set(place.row, place.position, number(values[link]))
            elif place.value:
                patch.set(place.row, place.position, number(place.value * ratio))
            elif is_pump and place.opens:
                patch.set(place.row, place.position, number(ratio))
                if place.section == "RULES":
                    patch.set(place.row, 3, "SETTING")
        if not is_pump:
            continue
        row = pumps[name][0]
        if position := keyword_position(row, "PATT"):
            # A copy, since the pattern may serve other elements too.
            copy = unused_id(f"{name}_speed", taken)
            entries = network.pattern_entries(network.speed_pattern[link])
            patch.add_pattern(copy, list(network.properties["pattern"][entries] * ratio))
            patch.set(row, position, copy)
        elif not keyword_position(row, "SPEE"):
            patch.insert(row, len(row.tokens), ["SPEED", number(values[link])])


def _open(patch: Patch, network: Network, values: Floats, changed: Ints) -> None:
    listed, pipes = network.text.by_id("STATUS"), network.text.by_id("PIPES")
    for link in changed:
        name, word = network.link_ids[link], "Open" if values[link] else "Closed"
        if values[link] and LinkType.PUMP <= network.link_type[link] != LinkType.GPV:
            word = number(network.properties["setting"][link])  # "Open" would drop the setting
        if name in listed:
            patch.set(listed[name][-1], 1, word)
        elif name in pipes and len(pipes[name][0].tokens) == 8:
            patch.set(pipes[name][0], 7, word)
        else:
            patch.add("STATUS", [name, word])


_WRITERS: dict[str, Callable[[Patch, Network, Floats, Ints], None]] = {
    "diameter": _diameter,
    "roughness": _roughness,
    "setting": _setting,
    "minor_loss": _minor_loss,
    "demand": _demand,
    "pattern": _pattern,
    "emitter": _emitter,
    "emitter_exponent": _emitter_exponent,
    "head": _head,
    "open": _open,
}
