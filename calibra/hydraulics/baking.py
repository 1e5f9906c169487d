"""Build a scenario into the text of its model, so that EPANET alone gives the run again.

The file starts at the scenario's beginning. Demands and heads that were imposed become patterns,
and a tank whose level was imposed becomes a reservoir. Links that were imposed get controls AT
TIME. So do all the controlled links, where their own controls could no longer act as they did.
"""

from collections.abc import Iterator, Sequence
from math import gcd

import numpy as np

from calibra.arrays import Bools, Floats
from calibra.epanet.codes import State
from calibra.errors import clock
from calibra.hydraulics.conditions import nodes_with_dummies, transferred
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import IMPOSED_ON_LINKS
from calibra.network.editing.dummy_junctions import add_dummy_junctions
from calibra.network.model import LinkType
from calibra.network.reactions import (
    TRACE_AMOUNT,
    Dose,
    name_a_chemical,
    write_initial,
    write_source,
)
from calibra.network.settings import IN_THE_RUN, keyword_position, mentions
from calibra.network.text import InpText, Patch, number, unused_id
from calibra.network.units import DAY, HOUR

_MOST_PERIODS = 20_000  # of a written pattern; a longer run gets a coarser step, to bound the file


def with_scenario_built_in(
    run: Run, doses: Sequence[Dose] = (), initial: Floats | None = None
) -> InpText:
    """Return the model's text with the scenario of `run`, which has every instant, built in.

    `initial` is each node's quality as the scenario begins.
    """
    return _ScenarioWriter(run, doses).text(initial)


class _ScenarioWriter:
    def __init__(self, run: Run, doses: Sequence[Dose]) -> None:
        network, scenario, self._doses = run.network, run.scenario, doses
        self._run = run = run.only(run.times[run.times >= scenario.begin])
        self._network = network
        self._scenario = scenario
        self._patch = Patch(network.text)
        self._taken = set(network.pattern_ids)
        self._held = sorted(scenario.measured_tanks | run.varied_heads)
        self._is_shifted = bool(scenario.begin or scenario.clock_changes or scenario.timer_period)
        self._has_series = bool(
            self._is_shifted
            or scenario.boundaries
            or scenario.balances
            or self._held
            or run.demands.measured(scenario.begin).any()
        )
        times, length = network.times, scenario.end - scenario.begin
        changes = np.diff(scenario.clock_steps(times))[:-1].tolist()
        step = gcd(times.hydraulic_step, *changes) if changes else times.hydraulic_step
        if any(dose.kind == "FLOWPACED" for dose in doses):  # which must follow every front
            step = gcd(step, network.chemistry.step)
        self._step = max(step, -(-length // _MOST_PERIODS))
        self._rows = run.instant(np.arange(scenario.begin, scenario.end + 1, self._step))

    def text(self, initial: Floats | None) -> InpText:
        if self._has_series:
            self._unroll_patterns()
            dummies = self._write_demands()
            self._write_heads()
            self._write_sources(dummies)
        if initial is not None:
            write_initial(
                self._patch, self._network, dict(zip(self._network.node_ids, initial, strict=True))
            )
        self._write_levels()
        self._write_links()
        self._write_times()
        return self._patch.result()

    def _unroll_patterns(self) -> None:
        network = self._network
        clock_times = self._scenario.on_the_clock(self._run.times[self._rows])
        rows = network.text.by_id("PATTERNS")
        values = network.multipliers(network.properties, clock_times)
        for name, multipliers in zip(network.pattern_ids, values.T, strict=False):
            self._patch.add_pattern(name, list(multipliers), after=rows[name][-1])
            for row in rows[name]:
                self._patch.delete(row)

    def _as_patterns(
        self, series: Floats, stem: str, is_positive: bool = False
    ) -> Iterator[tuple[str, str]]:
        """Yield each column's base value and pattern id. Columns of one shape share a pattern."""
        names: dict[bytes, str] = {}
        for column in series.T:
            base = np.abs(column).max() if is_positive else column[np.abs(column).argmax()]
            shape = (column / (base or 1.0)).round(9) + 0.0
            if (key := shape.tobytes()) not in names:
                names[key] = unused_id(f"{stem}-{len(names) + 1}", self._taken)
                self._patch.add_pattern(names[key], list(shape))
            yield number(base), names[key]

    def _write_demands(self) -> dict[int, str]:
        """Write the demands, and return the dummy junctions by node. Piped-in water has its own."""
        network, scenario, run, patch = self._network, self._scenario, self._run, self._patch
        piped = {one.node for one in self._doses if one.is_piped_in} - {*network.reservoirs}
        demands, with_dummies = (
            run.demands,
            sorted(piped.union(nodes_with_dummies(network, scenario))),
        )
        times = run.times[self._rows]
        asked = demands.unmeasured(demands.sharing(times), run.shared[self._rows])
        in_full = demands.measured(times) + transferred(network, scenario, times)
        at_dummies = in_full[:, with_dummies]
        in_full[:, with_dummies] = 0.0
        is_changed = demands.is_metered | (demands.district >= 0) | in_full.any(axis=0)
        nodes = np.flatnonzero(is_changed & ~network.is_fixed_head)
        junctions, listed = network.text.by_id("JUNCTIONS"), network.text.by_id("DEMANDS")
        drawn = (
            np.hstack([(asked + in_full)[:, nodes], at_dummies]) / network.options.demand_multiplier
        )
        written = list(self._as_patterns(drawn, "drawn"))
        for node, (base, pattern) in zip(nodes, written, strict=False):
            name = network.node_ids[node]
            patch.set(junctions[name][0], 2, base, ["", "0"])
            patch.set(junctions[name][0], 3, pattern)
            for stale in listed.get(name, ()):
                patch.delete(stale)
        names = add_dummy_junctions(patch, network, with_dummies, written[len(nodes) :])
        return dict(zip(with_dummies, names, strict=True))

    def _write_heads(self) -> None:
        network, patch = self._network, self._patch
        reservoirs, tanks = network.text.by_id("RESERVOIRS"), network.text.by_id("TANKS")
        heads = self._as_patterns(self._run.head[self._rows][:, self._held], "head")
        for node, (base, pattern) in zip(self._held, heads, strict=True):
            if (name := network.node_ids[node]) in reservoirs:
                patch.set(reservoirs[name][0], 1, base)
                patch.set(reservoirs[name][0], 2, pattern)
            else:
                patch.delete(tanks[name][0])
                for tokens in (["[RESERVOIRS]"], [name, base, pattern], ["[TANKS]"]):
                    patch.add("TANKS", tokens, after=tanks[name][0])

    def _write_sources(self, dummies: dict[int, str]) -> None:
        """Write the doses as sources. Each period of a pattern takes the value at its middle."""
        network, names = self._network, self._network.node_ids
        doses = {
            dummies[one.node] if one.is_piped_in else names[one.node]: one
            for one in self._doses
            if one.node in dummies or not one.is_piped_in
        }
        if not doses:
            return
        middles = self._scenario.begin + (np.arange(len(self._rows)) + 0.5) * self._step
        series = np.array([np.interp(middles, one.times, one.values) for one in doses.values()])
        written = self._as_patterns(np.where(series, series, TRACE_AMOUNT).T, "dose", True)
        for (name, dose), strength in zip(doses.items(), written, strict=True):
            write_source(self._patch, network, name, [dose.kind, *strength])
        name_a_chemical(self._patch, network)

    def _write_levels(self) -> None:
        network, rows = self._network, self._network.text.by_id("TANKS")
        for tank in (tank for tank in network.tanks if tank.node not in self._held):
            level = self._run.head[0, tank.node] - network.elevation[tank.node]
            if abs(level - tank.initial_level) > 1e-9:
                inside = min(max(level, tank.min_level), tank.max_level)
                self._patch.set(rows[network.node_ids[tank.node]][0], 2, number(inside))

    def _write_links(self) -> None:
        network, scenario = self._network, self._scenario
        places, ids = mentions(network.text), network.link_ids
        links = scenario.imposed(*IMPOSED_ON_LINKS).union(scenario.status, scenario.first_status)
        links |= self._run.varied_settings
        tanks = [node for node in self._held if node in network.tank_at]
        is_at_tank = np.isin(network.start, tanks) | np.isin(network.end, tanks)
        is_shut_by_tank = (self._run.status == State.SHUT_BY_TANK) & is_at_tank
        actions = [
            p for link in links for p in places.get(ids[link], ()) if p.section in IN_THE_RUN
        ]
        stale = [place.row for place in actions]
        if self._is_shifted or tanks or any(place.section == "RULES" for place in actions):
            links |= network.controlled_links.union(
                np.flatnonzero(is_shut_by_tank.any(axis=0)).tolist()
            )
            stale = [*network.text.rows("CONTROLS"), *network.text.rows("RULES")]
        for row in stale:
            self._patch.delete(row)
        for link in sorted(links):
            self._replay(link, is_shut_by_tank[:, link])

    def _replay(self, link: int, is_shut_by_tank: Bools) -> None:
        network = self._network
        patch = self._patch
        name = self._network.link_ids[link]
        last = ""
        if network.speed_pattern[link] >= 0:
            row = network.text.by_id("PUMPS")[name][0]
            patch.set(row, at := keyword_position(row, "PATT") or 0, "1")
            patch.set(row, at - 1, "SPEED")
        if network.link_type[link] == LinkType.CHECK_VALVE:  # which no control may name
            patch.set(row := network.text.by_id("PIPES")[name][0], len(row.tokens) - 1, "Open")
        for time, word in zip(
            self._run.times.tolist(), self._commands(link, is_shut_by_tank), strict=True
        ):
            if word != last:
                when = _hours(time - self._scenario.begin)
                patch.append("CONTROLS", ["LINK", name, last := word, "AT", "TIME", when])

    def _commands(self, link: int, is_shut_by_tank: Bools) -> Iterator[str]:
        """Yield the link's command at each instant, whatever the heads then made it do."""
        network, run, kind = self._network, self._run, self._network.link_type[link]
        has_setting = LinkType.PUMP <= kind != LinkType.GPV
        settings = (
            run.setting[:, network.devices.searchsorted(link)] if has_setting else 0 * run.times
        )
        is_driven = link in self._scenario.imposed("flow")
        for state, setting, is_shut in zip(
            run.status[:, link], settings, is_shut_by_tank, strict=True
        ):
            may_be_by_heads = kind > LinkType.PUMP and setting > 0
            if is_driven or is_shut or (state == State.CLOSED and not may_be_by_heads):
                yield "CLOSED"
            else:
                yield (
                    number(setting)
                    if setting > 0 or (has_setting and state == State.ACTIVE)
                    else "OPEN"
                )

    def _write_times(self) -> None:
        times, scenario = self._network.times, self._scenario
        wanted = {"Duration": scenario.end - scenario.begin}
        if self._has_series:
            wanted |= {
                f"{name} Timestep": self._step for name in ("Hydraulic", "Pattern", "Report")
            }
            wanted |= {"Pattern Start": 0, "Report Start": 0, "Rule Timestep": times.rule_step}
            if self._network.chemistry.kind != "none" or self._doses:
                wanted["Quality Timestep"] = self._network.chemistry.step
            wanted["Start ClockTime"] = (times.clock_start + scenario.begin) % DAY
        for key, seconds in wanted.items():
            stems = [word[:4].upper() for word in key.split()]
            for row in self._network.text.rows("TIMES"):
                if [token[:4].upper() for token in row.tokens[: len(stems)]] == stems:
                    self._patch.delete(row)
            self._patch.add("TIMES", [*key.split(), clock(seconds)])


def _hours(seconds: int) -> str:
    """Return a control's time as text, padded since EPANET divides and then rounds down."""
    return clock(seconds) if seconds % 900 == 0 else f"{(seconds + 0.25) / HOUR:.6f}"
