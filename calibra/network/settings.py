"""One definition of a pump's speed and a valve's setting: every place in an .inp that gives it.

A link's *nominal* setting is the one that it first runs at. A fitted setting is the nominal one
times a ratio, and that ratio scales every number that sets or tests it: in [VALVES], [PUMPS] and
[STATUS], in controls, in the actions and premises of rules, and in a speed pattern.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calibra.network.model import LinkType, Network
from calibra.network.text import InpText, Row, as_number

AT_THE_START = ("VALVES", "PUMPS", "STATUS")  # the sections that give a link's initial setting
IN_THE_RUN = ("CONTROLS", "RULES")  # the sections that change it later


class Mention(NamedTuple):
    section: str  # or PREMISES, for a rule that tests the setting
    row: Row
    position: int  # of the number, or of OPEN or CLOSED

    @property
    def value(self) -> float | None:
        return as_number(self.row.tokens[self.position])

    @property
    def opens(self) -> bool:
        """Whether it says OPEN, which runs a pump at speed 1 and stops a valve regulating."""
        return self.row.tokens[self.position].upper().startswith("OPEN")

    @property
    def closes(self) -> bool:
        return self.row.tokens[self.position].upper().startswith("CLOS")

    @property
    def is_timer(self) -> bool:
        return self.section == "CONTROLS" and "TIME" in map(str.upper, self.row.tokens[3:5])

    @property
    def link_position(self) -> int:
        return {"CONTROLS": 1, "RULES": 2, "PREMISES": 2}.get(self.section, 0)


def keyword_position(row: Row, keyword: str) -> int | None:
    """Return the position of a keyword's value on a line of [PUMPS], or None."""
    for position in range(3, len(row.tokens) - 1, 2):
        if row.tokens[position].upper().startswith(keyword):
            return position + 1
    return None


def _in_rules(text: InpText) -> Iterator[Mention]:
    acting = False
    for row in text.rows("RULES"):
        word = row.tokens[0].upper()
        acting = word in ("THEN", "ELSE") or (acting and word == "AND")
        if len(row.tokens) > 5 and (acting or row.tokens[3].upper().startswith("SETT")):
            yield Mention("RULES" if acting else "PREMISES", row, 5)


@lru_cache(maxsize=2)
def mentions(text: InpText) -> dict[str, list[Mention]]:
    """Return the places that set or test each link, by id, in the order that they take effect."""
    places = [Mention("VALVES", row, 5) for row in text.rows("VALVES") if len(row.tokens) > 5]
    for row in text.rows("PUMPS"):
        if position := keyword_position(row, "SPEE"):
            places.append(Mention("PUMPS", row, position))
    places += [Mention("STATUS", row, 1) for row in text.rows("STATUS") if len(row.tokens) == 2]
    places += [Mention("CONTROLS", row, 2) for row in text.rows("CONTROLS") if len(row.tokens) > 2]
    found = defaultdict(list)
    for place in (*places, *_in_rules(text)):
        found[place.row.tokens[place.link_position]].append(place)
    return dict(found)


def running_settings(places: list[Mention], is_pump: bool) -> list[float | None]:
    """Return the link's settings at the start and after each action. None is fully open."""

    def setting(place: Mention) -> float | None:
        return (1.0 if is_pump else None) if place.opens else place.value

    def runs(place: Mention) -> bool:
        return place.opens or (place.value is not None and (place.value > 0 or not is_pump))

    at_the_start = [place for place in places if place.section in AT_THE_START]
    actions = [setting(place) for place in places if place.section in IN_THE_RUN and runs(place)]
    stated = [setting(place) for place in at_the_start if runs(place)] or [1.0 if is_pump else 0.0]
    starts_shut = bool(at_the_start) and not runs(at_the_start[-1])
    return actions if starts_shut and actions else [stated[-1], *actions]


def nominal_setting(places: list[Mention], is_pump: bool) -> float:
    """Return its first setting other than 0 or fully open, or else the one in [VALVES]."""
    settings = running_settings(places, is_pump)
    unused = [place.value for place in places if place.section == "VALVES" and 0 not in settings]
    return next(filter(None, (*settings, *unused)), 0.0)


def _stated(network: Network, links: list[int]) -> Iterator[tuple[int, list[Mention], bool]]:
    places = mentions(network.text)
    for link in links:
        yield link, places.get(network.link_ids[link], []), network.link_type[link] == LinkType.PUMP


def wide_open_valves(network: Network) -> frozenset[int]:
    """Return the valves that first run fully open, and do not regulate."""
    stated = _stated(network, network.valves.tolist())
    return frozenset(
        link for link, places, _ in stated if running_settings(places, False)[0] is None
    )


def plain_valves(network: Network) -> frozenset[int]:
    """Return the valves that start at their one setting, which nothing changes or tests."""
    has_setting = (network.link_type > LinkType.PUMP) & (network.link_type != LinkType.GPV)
    valves = np.flatnonzero(has_setting & (network.properties["open"] > 0)).tolist()
    return frozenset(
        link
        for link, places, _ in _stated(network, valves)
        if all(place.section in AT_THE_START and not place.opens for place in places)
    )


def variable_links(network: Network) -> frozenset[int]:
    """Return the links to which controls or rules give more than one speed or setting."""
    controlled = np.intersect1d(network.devices, list(network.controlled_links)).astype(int)
    devices = controlled[network.link_type[controlled] != LinkType.GPV].tolist()
    return frozenset(
        link
        for link, places, is_pump in _stated(network, devices)
        if len(set(running_settings(places, is_pump))) > 1 and network.speed_pattern[link] < 0
    )


def pumps_scaled_by_curve(network: Network) -> frozenset[int]:
    """Return the pumps whose speeds no edit could scale, so that their curves are scaled.

    A rule's OPEN starts a pump at speed 1, but leaves one that is running as it is. No setting
    does that, so it matters wherever the pump has another speed as well.
    """
    return frozenset(
        link
        for link, places, _ in _stated(network, network.pumps.tolist())
        if any(place.section == "RULES" and place.opens for place in places)
        and (set(running_settings(places, True)) != {1.0} or network.speed_pattern[link] >= 0)
    )


def timed_links(network: Network) -> frozenset[int]:
    """Return the links that only controls AT TIME move."""
    return frozenset(
        link
        for link, places, _ in _stated(network, sorted(network.controlled_links))
        if (actions := [place for place in places if place.section in IN_THE_RUN])
        and all(place.is_timer for place in actions)
    )
