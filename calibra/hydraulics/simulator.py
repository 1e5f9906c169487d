"""Run scenarios on one network, keeping EPANET open between them."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from calibra.arrays import Ints, scattered
from calibra.epanet.codes import Option, State, Statistic, Time
from calibra.epanet.project import Project
from calibra.epanet.session import Overrides, Session
from calibra.errors import SimulationError, clock
from calibra.hydraulics.conditions import Conditions, overrides_for
from calibra.hydraulics.health import explain_failure
from calibra.hydraulics.run import Run
from calibra.hydraulics.scenario import DRIVING, IMPOSED_ON_LINKS, Scenario
from calibra.hydraulics.stepping import marched, visited
from calibra.network.model import Network, Properties
from calibra.network.reactions import NOT_OF_THE_FLOWS
from calibra.network.settings import variable_links, wide_open_valves
from calibra.network.units import DAY

_FITTING_ACCURACY = 1e-5  # heads are then good to about a thousandth of a millimetre
_FINEST_ACCURACY = 1e-7  # for a small network, where it costs little
FEW_LINKS = 200  # up to which a network is small
_FITTING_TRIALS = 200  # at least, since a finer accuracy needs more trials than a file allows
LONG_RUN = 200_000  # links times instants: about a fifth of a second
USUAL_ACCURACY = 0.001  # EPANET's default, at which an instant hardly depends on those before it
_EXTRA_TRIALS = 10  # with statuses frozen, as in UNBALANCED CONTINUE 10
_KEPT_RUNS = 2  # the best point, and a trial that failed
_SPARE_TIME = DAY  # s added to the duration, for clocks that go forward
_SAMPLED_INSTANTS = 6  # on which an accuracy is tried; each costs a solution
_FEW_TRIALS = 6  # for each instant; with so few, a coarser accuracy would save little
_DEARER = 1.5  # a ratio of trials, from which a finer accuracy must show in the heads
_UNSEEN = 0.01  # m of head, which is less than a logger can see


class Simulator:
    """`accuracy` replaces the file's ACCURACY, which is often too coarse to fit against.

    `engine` replaces the one that read the network.
    """

    def __init__(
        self, network: Network, accuracy: float | None = None, engine: str | None = None
    ) -> None:
        self.network = network
        self.accuracy = accuracy
        self.engine = engine or network.engine
        self._sessions: dict[Overrides, list[Session]] = {}
        self._lent: list[Run] = []
        self._recent: deque[tuple[float | None, Run]] = deque(maxlen=_KEPT_RUNS)  # with accuracies

    def __getstate__(self) -> dict[str, object]:
        # Another process opens its own sessions.
        return self.__dict__ | {"_sessions": {}, "_recent": deque(maxlen=_KEPT_RUNS)}

    def of(self, network: Network) -> "Simulator":
        """Return a simulator like this one, for this network or a variant of it."""
        return self if network is self.network else Simulator(network, self.accuracy, self.engine)

    def borrow(self, run: Run, properties: Properties) -> None:
        """Take another simulator's long run for those instants at the start of a fit.

        `properties` must be the run's own, but for patterns that were added and change nothing.
        """
        is_long = run.flow.size >= LONG_RUN and run.network.options.accuracy <= USUAL_ACCURACY
        if is_long and all(
            name in NOT_OF_THE_FLOWS or np.array_equal(values, properties[name][: len(values)])
            for name, values in run.properties.items()
        ):
            self._lent.append(replace(run, given=self.network, properties=properties))

    def _borrowed(self, scenario: Scenario, properties: Properties, instants: Ints) -> Run | None:
        for run in self._lent:
            is_same = replace(scenario, end=0).begins(run.scenario) and _give_same_flows(
                properties, run.properties
            )
            if is_same and np.isin(instants, run.times).all():
                return replace(run.only(instants), scenario=scenario, properties=properties)
        return None

    def tighten(
        self, scenario: Scenario, properties: Properties, instants: Ints | None = None
    ) -> Run:
        """Run as accurately as a fit needs, or as rounding lets this network, and keep to it."""
        wanted = _FINEST_ACCURACY if self.network.link_count <= FEW_LINKS else _FITTING_ACCURACY
        self.accuracy = self.accuracy or min(wanted, self.network.options.accuracy)
        while True:
            coarsest = self.accuracy >= self.network.options.accuracy
            try:
                run = self.run(scenario, properties, instants)
                if coarsest or run.trials.max() < _FITTING_TRIALS // 2:
                    return run
            except SimulationError:
                if coarsest:
                    raise
            self.accuracy = min(10 * self.accuracy, self.network.options.accuracy)

    def prepare_to_fit(self, scenario: Scenario, properties: Properties) -> None:
        """Tighten, but not where many more trials move no head by as much as a logger can see.

        Open valves have next to no loss, so rounding alone keeps their flows from settling.
        """
        instants, network = self.sampled_instants(scenario, _SAMPLED_INSTANTS), self.network
        fine = self.tighten(scenario, properties, instants)
        while (accuracy := self.accuracy or 1.0) < network.options.accuracy and (
            fine.trials.mean() > _FEW_TRIALS
        ):
            self.accuracy = min(10 * accuracy, network.options.accuracy)
            coarse = self.run(scenario, properties, instants)
            moved = np.abs(coarse.head[coarse.instant(fine.times)] - fine.head)
            if (
                fine.trials.sum() < _DEARER * coarse.trials.sum()
                or np.median(moved.max(axis=1)) * network.units.metres > _UNSEEN
            ):
                self.accuracy = accuracy
                break
            fine = coarse

    def independent_instants(self, scenario: Scenario) -> Ints | None:
        """Return a scenario's instants, or None if a tank or a control links one to the next."""
        if scenario.is_steady or self._has_memory(scenario):
            return None
        return scenario.clock_steps(self.network.times)

    def _has_memory(self, scenario: Scenario) -> bool:
        network = self.network
        free_tanks = network.tank_at.keys() - scenario.imposed("level")
        controlled = network.controlled_links - scenario.imposed(*IMPOSED_ON_LINKS)
        return bool(free_tanks or controlled or self._variable - scenario.imposed(*DRIVING))

    def sampled_instants(self, scenario: Scenario, most: int) -> Ints | None:
        """Return at most so many `independent_instants`, spread over the day and the period."""
        instants = self.independent_instants(scenario)
        if instants is None:
            return None
        return np.sort(instants[np.argsort(scattered(len(instants)))[:most]])

    def run(
        self,
        scenario: Scenario,
        properties: Properties | None = None,
        instants: Ints | None = None,
        at_the_end: Callable[[Session], None] | None = None,
    ) -> Run:
        """Return the scenario's run. Given some `independent_instants`, only those are solved.

        `at_the_end` is given the session while it still holds the last instant.
        """
        network = self.network
        properties = network.properties if properties is None else properties
        if instants is not None and (run := self._borrowed(scenario, properties, instants)):
            return run
        is_plain = instants is None and at_the_end is None
        if is_plain and (run := self._already_run(scenario, properties)):
            return run
        skips = scenario.is_steady and not (scenario.lead_in and self._has_memory(scenario))
        first = scenario.begin if skips else scenario.lead_in_from
        switched = scenario.imposed(*IMPOSED_ON_LINKS)
        from_begin = network.controlled_links.intersection(scenario.status) - switched
        if first == scenario.begin:
            switched, from_begin = switched | from_begin, frozenset()
        overrides = overrides_for(
            network, scenario, switched & network.controlled_links, self._variable
        )
        # Taken out while in use, so that a run that is interrupted leaves no half-set project.
        idle = self._sessions.setdefault(overrides, [])
        session = None
        with suppress(IndexError):  # another thread may have taken the last
            session = idle.pop()
        if session is None or not session.can_take(properties):
            session = Session(network, overrides, properties, self.engine)
        session.take(properties)
        self._set_options(session.project, scenario)
        expected = scenario.regular_times(network.times, first) if instants is None else instants
        conditions = Conditions(session, scenario, properties, self._wide_open, expected)
        if instants is None:
            clock_times = marched(session, scenario, conditions.links, first, from_begin)
        else:
            clock_times = visited(session, scenario, instants)
        run = self._solve_each(session, scenario, properties, conditions, clock_times)
        if at_the_end:
            at_the_end(session)
        if is_plain and not scenario.is_steady:
            self._recent.append((self.accuracy, run))
        conditions.lift()
        if not from_begin:
            idle.append(session)
        return run

    def _already_run(self, scenario: Scenario, properties: Properties) -> Run | None:
        """Return the beginning of a recent run, if nothing has changed that moves the water."""
        for accuracy, run in self._recent.copy():
            is_same = accuracy == self.accuracy and scenario.begins(run.scenario)
            if (
                is_same
                and scenario.end in run.times
                and _give_same_flows(properties, run.properties)
            ):
                part = run.only(run.times[run.times <= scenario.end])
                return replace(part, scenario=scenario, properties=properties)
        return None

    @cached_property
    def _wide_open(self) -> frozenset[int]:
        return wide_open_valves(self.network)

    @cached_property
    def _variable(self) -> frozenset[int]:
        return variable_links(self.network)

    def _set_options(self, project: Project, scenario: Scenario) -> None:
        if self.accuracy is not None:
            trials = max(self.network.options.trials, _FITTING_TRIALS)
            project.call("setoption", Option.ACCURACY, self.accuracy)
            project.call("setoption", Option.TRIALS, float(trials))
            project.call("setoption", Option.UNBALANCED, float(_EXTRA_TRIALS))
        project.set_time(Time.DURATION, scenario.end + _SPARE_TIME)

    def _solve_each(
        self,
        session: Session,
        scenario: Scenario,
        properties: Properties,
        conditions: Conditions,
        clock_times: Iterator[int],
    ) -> Run:
        network, project = self.network, session.project
        rows = []
        time = 0
        try:
            session.rewind()
            for time in clock_times:
                code, (state, status, setting, shared, _), arrived = conditions.solve(time)
                imbalance = project.statistic(Statistic.RELATIVE_ERROR)
                trials = project.statistic(Statistic.ITERATIONS)
                self._check(imbalance)
                rows.append(
                    (time, state, status, setting, shared, arrived, code, imbalance, trials)
                )
        except SimulationError as error:
            cause = explain_failure(network) or error
            raise SimulationError(f"{network.name}: at {clock(time)}: {cause}") from None
        times, states, statuses, settings, *rest = map(np.array, zip(*rows, strict=True))
        settings *= session.speed_ratio[network.devices]
        run = Run(
            network, scenario, properties, times, states, statuses.astype(np.int8), settings, *rest
        )
        if len(driven := scenario.series["flow"]):
            run.flow[:, driven.elements] = flows = driven.at(times)
            run.status[:, driven.elements] = np.where(
                flows, State.ACTIVE, run.status[:, driven.elements]
            )
        return run

    def _check(self, imbalance: float) -> None:
        options = self.network.options
        if self.accuracy is None and options.stops_unbalanced and imbalance > options.accuracy:
            raise SimulationError(
                f"the network did not balance in {options.trials} trials, and the file says "
                "UNBALANCED STOP. Raise TRIALS in [OPTIONS], or look for a valve or pump that "
                "hunts."
            )


def _give_same_flows(one: Properties, other: Properties) -> bool:
    return one.keys() == other.keys() and all(
        name in NOT_OF_THE_FLOWS or np.array_equal(one[name], other[name]) for name in one
    )
