"""Run scenarios on one network, keeping EPANET open between them."""

from bisect import bisect_right
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from calibra.epanet.codes import Link, Node, Option, Statistic, Time
from calibra.epanet.session import Overrides, Session
from calibra.epanet.switching import suspend
from calibra.errors import SimulationError, clock
from calibra.hydraulics.conditions import Conditions
from calibra.hydraulics.health import explain_failure
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import Scenario
from calibra.network.model import Network, Properties
from calibra.network.settings import mentions, opens_fully

# Heads are then good to about a thousandth of a millimetre. Finer costs little only on a few links.
_FITTING_ACCURACY, _FINEST_ACCURACY, _FEW_LINKS = 1e-5, 1e-7, 200
_FITTING_TRIALS = 200
_EXTRA_TRIALS = 10


class Simulator:
    """`accuracy` replaces the file's ACCURACY, which is often too coarse to fit against."""

    def __init__(self, network: Network, accuracy: float | None = None) -> None:
        self.network = network
        self.accuracy = accuracy
        self._sessions: dict[Overrides, list[Session]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_sessions": {}}  # another process opens its own

    def tighten(self, scenario: Scenario, properties: Properties) -> Run:
        """Run as accurately as a fit needs, or as rounding lets this network, and keep to it."""
        wanted = _FINEST_ACCURACY if self.network.link_count <= _FEW_LINKS else _FITTING_ACCURACY
        self.accuracy = self.accuracy or min(wanted, self.network.options.accuracy)
        while True:
            coarsest = self.accuracy >= self.network.options.accuracy
            try:
                run = self.run(scenario, properties)
                if coarsest or run.most_trials < _FITTING_TRIALS // 2:
                    return run
            except SimulationError:
                if coarsest:
                    raise
            self.accuracy = min(10 * self.accuracy, self.network.options.accuracy)

    def run(self, scenario: Scenario, properties: Properties | None = None) -> Run:
        network = self.network
        properties = network.properties if properties is None else properties
        has_memory = bool(network.tanks or network.controlled_links)
        skips = scenario.is_steady and not (scenario.lead_in and has_memory)
        first = scenario.begin if skips else scenario.lead_in_from
        switched = scenario.imposed("status", "setting")
        from_begin = network.controlled_links.intersection(scenario.status) - switched
        if first == scenario.begin:
            switched, from_begin = switched | from_begin, frozenset()
        overrides = Overrides(
            switched & network.controlled_links,
            scenario.imposed("head", "level"),
            scenario.imposed("demand"),
        )
        # Taken out while in use, so that a run that is interrupted leaves no half-set project.
        idle, session = self._sessions.setdefault(overrides, []), None
        with suppress(IndexError):  # another thread may have taken the last
            session = idle.pop()
        if session is None or not session.can_take(properties):
            session = Session(network, overrides, properties)
        session.take(properties)
        run = self._step_through(session, scenario, properties, first, from_begin)
        if not from_begin:
            idle.append(session)
        return run

    @cached_property
    def _wide_open(self) -> frozenset[int]:
        places, ids = mentions(self.network.text), self.network.link_ids
        valves = self.network.valves.tolist()
        return frozenset(valve for valve in valves if opens_fully(places.get(ids[valve], [])))

    def _step_through(
        self,
        session: Session,
        scenario: Scenario,
        properties: Properties,
        time: int,
        suspended_at_begin: frozenset[int],
    ) -> Run:
        network, project = self.network, session.project
        nodes, links = np.arange(network.node_count), np.arange(network.link_count)
        usual_step, breaks = network.times.hydraulic_step, scenario.breaks()
        conditions = Conditions(session, scenario, properties, self._wide_open)
        if self.accuracy is not None:
            project.call("setoption", Option.ACCURACY, self.accuracy)
            project.call(
                "setoption", Option.TRIALS, float(max(network.options.trials, _FITTING_TRIALS))
            )
            project.call("setoption", Option.UNBALANCED, float(_EXTRA_TRIALS))
        project.set_time(Time.DURATION, scenario.end)
        instants, step, trials = [], 0, 0.0
        try:
            project.rewind()
            project.set_time(Time.NOW, time)
            while True:
                if time == scenario.begin and suspended_at_begin:
                    suspend(project, suspended_at_begin)
                conditions.impose(time)
                code = project.solve()
                state = (
                    project.values(Node.HEAD, nodes),
                    project.values(Node.DEMAND, nodes),
                    project.values(Link.FLOW, links),
                )
                status = project.values(Link.STATE, links).astype(np.int8)
                setting = project.values(Link.SETTING, network.devices)
                imbalance = project.real("getstatistic", Statistic.RELATIVE_ERROR)
                trials = max(trials, project.real("getstatistic", Statistic.ITERATIONS))
                instants.append((time, np.concatenate(state), status, setting, code, imbalance))
                self._check(imbalance, instants[-1][1])
                if time >= scenario.end:
                    break
                # EPANET 2.2 would step past the end, and knows nothing of the boundaries' times.
                longest = min(usual_step, breaks[bisect_right(breaks, time)] - time)
                if longest != step:
                    project.set_time(Time.HYDRAULIC_STEP, step := longest)
                if not (elapsed := project.advance()):
                    raise SimulationError("EPANET stopped before the end of the run.")
                time += elapsed
        except SimulationError as error:
            cause = explain_failure(network) or error
            raise SimulationError(f"{network.name}: at {clock(time)}: {cause}") from None
        conditions.lift()
        times, states, statuses, settings, codes, imbalances = map(
            np.array, zip(*instants, strict=True)
        )
        return Run(
            network,
            scenario,
            properties,
            times,
            states,
            statuses,
            settings,
            codes,
            imbalances,
            int(trials),
        )

    def _check(self, imbalance: float, state: np.ndarray) -> None:
        options = self.network.options
        if not np.isfinite(state.sum()):
            raise SimulationError("EPANET's solution is not finite.")
        if self.accuracy is None and options.stops_unbalanced and imbalance > options.accuracy:
            raise SimulationError(
                f"the network did not balance in {options.trials} trials, and the file says "
                "UNBALANCED STOP. Raise TRIALS in [OPTIONS], or look for a valve or pump that "
                "hunts."
            )
