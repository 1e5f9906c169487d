"""Every place in an .inp that gives a pump its speed or a valve its setting.

A control that opens a pump also sets its speed to 1, and a control may give a valve a new
setting. A fitted speed or setting therefore scales all of these together.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibra.network.model import LinkType, Network
from calibra.network.text import InpText, Row, as_number


class Mention(NamedTuple):
    section: str
    row: Row
    position: int  # of the number, or of OPEN or CLOSED

    @property
    def value(self) -> float | None:
        return as_number(self.row.tokens[self.position])

    @property
    def opens(self) -> bool:
        return self.row.tokens[self.position].upper().startswith("OPEN")


def keyword_position(row: Row, keyword: str) -> int | None:
    """Where the value of a keyword stands on a line of [PUMPS]."""
    for position in range(3, len(row.tokens) - 1, 2):
        if row.tokens[position].upper().startswith(keyword):
            return position + 1
    return None


def _rule_actions(text: InpText) -> Iterator[Row]:
    acting = False
    for row in text.rows("RULES"):
        word = row.tokens[0].upper()
        acting = word in ("THEN", "ELSE") or (acting and word == "AND")
        if acting and len(row.tokens) > 5:
            yield row


def mentions(text: InpText) -> dict[str, list[Mention]]:
    """By link id, in the order in which they take effect."""
    found = defaultdict(list)
    for row in text.rows("VALVES"):
        if len(row.tokens) > 5:
            found[row.tokens[0]].append(Mention("VALVES", row, 5))
    for row in text.rows("PUMPS"):
        if position := keyword_position(row, "SPEE"):
            found[row.tokens[0]].append(Mention("PUMPS", row, position))
    for row in text.rows("STATUS"):
        if len(row.tokens) == 2:
            found[row.tokens[0]].append(Mention("STATUS", row, 1))
    for row in text.rows("CONTROLS"):
        if len(row.tokens) > 2:
            found[row.tokens[1]].append(Mention("CONTROLS", row, 2))
    for row in _rule_actions(text):
        found[row.tokens[2]].append(Mention("RULES", row, 5))
    return dict(found)


def nominal_setting(places: list[Mention], is_pump: bool) -> float:
    """The speed or setting that the link has when it first runs."""
    setting = 1.0 if is_pump else 0.0
    for place in places:
        if place.section in ("VALVES", "PUMPS", "STATUS") or not setting:
            setting = 1.0 if is_pump and place.opens else place.value or setting
    return setting


def wide_open_valves(network: Network) -> frozenset[int]:
    """Those that the model runs fully open, as against regulating, when they are not shut."""
    places, ids = mentions(network.text), network.link_ids
    valves = network.valves.tolist()
    return frozenset(v for v in valves if any(place.opens for place in places.get(ids[v], [])))


def plain_valves(network: Network) -> frozenset[int]:
    """Those with one setting, which nothing changes in the course of a run."""
    has_setting = (network.link_type > LinkType.PUMP) & (network.link_type != LinkType.GPV)
    valves = np.flatnonzero(has_setting & (network.properties["open"] > 0)).tolist()
    return frozenset(valves) - network.controlled_links - wide_open_valves(network)
