"""Find a logged period's events one by one, the plainest first.

Each channel, and each direction that the channels share, is scanned for a shift. A logger's fault
moves that logger alone. What happens in the network moves several, as its signature does.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calibra.arrays import Floats, Ints, stretches
from calibra.cores import in_parallel, meanwhile
from calibra.events.causes import Cause, Matching
from calibra.events.event import Event, joined
from calibra.events.loggers import wrong_stretches
from calibra.events.noise import Precision
from calibra.events.record import Record, Span, record_of
from calibra.events.signatures import signatures
from calibra.events.spans import FEWEST_DAYS_OUTSIDE, Evidence, Shift, is_the_same
from calibra.hydraulics.run import Run
from calibra.inverse.observations import Observations, Sensor
from calibra.network.probes import FLOW, QUANTITIES
from calibra.network.units import HOUR

_MOST_ROUNDS = 30  # of the search, which bounds its time on a record with many events
_MOST_REFUSALS = 4  # of long shifts that looked promising, after which the search ends
_LAG = 2 * HOUR  # of the differences that show the noise, in which a lasting shift has no part
_BRIEF = 3 * HOUR  # s; a shorter shift is timed by its size, since it is too ragged for a shape
_REFINED = 16  # of the best shapes; each costs a search for its edges
# These were chosen on Bristol's weeks, as they are and with events added on other seeds.
_LEAST_FAULT = 5.0  # sigmas, of a logger's fault or of what the network does to some logger
_LEAST_DRAW = 2.0  # sigmas of a metered demand
_PRICE = 36.0  # the gain that an event of a day or more must have
_PRICE_OF_A_LASTING_ONE = 25.0  # it has only its start to choose
_PRICE_OF_A_BRIEF_ONE = 150.0  # customers do much that is brief, so its noise has heavy tails
_WORTH_A_LOOK = 1 / 3  # of the price, which one channel must gain for its shift to be examined
_LEAST_BRIEF_SHIFT = 4.0  # times its usual scatter, for a brief shift
_ALONE = 0.85  # of the gain of all the channels: a shift of just one logger
_GROSSLY_ALONE = 4.0  # times the shift of any other logger, likewise
_CORROBORATED = 1.25  # times one logger's gain, which a change in the network must have
_EXPLAINED = 0.4  # of the gain of all the channels, for a change to be put down to one element
_LIKELIER_LATE = 1.2  # a change that began, against one that ended
_FEWEST_DAYS_TO_FIT = 2  # after an event that was there from the start; else it is the usual state


def find_events(
    run: Run,
    readings: Observations,
    simulated: Floats,
    rows: Ints,
    sensors: Sequence[Sensor],
    monday: float | None = None,
) -> list[Event]:
    """Return the events in these readings of one extended scenario.

    `simulated` has no fitted heights.
    `monday` is a model time at which a week begins, if the dates are known.
    """
    record = record_of(run, readings, simulated, rows, monday)
    return joined(_Search(run, readings, record, sensors).events()) if record else []


class _Search:
    """A search of one record, from which each event is removed as it is found."""

    def __init__(
        self, run: Run, readings: Observations, record: Record, sensors: Sequence[Sensor]
    ) -> None:
        self._run, self._record, self._sensors = run, record, sensors
        self._sites = readings[record.first_row]
        is_a_sensor = np.arange(len(record.sigma)) < record.sensors
        self._least = record.sigma * np.where(is_a_sensor, _LEAST_FAULT, _LEAST_DRAW)
        network = run.network
        self._plant = np.isin(network.start, list(network.tank_at)) | np.isin(
            network.end, list(network.tank_at)
        )
        self._plant[list(network.controlled_links | run.scenario.imposed("status"))] = True
        self._refused: list[Span] = []

    def events(self) -> list[Event]:
        found: list[Event] = []
        scanned = None
        for _ in range(_MOST_ROUNDS):
            if len(self._refused) >= _MOST_REFUSALS:
                break
            if scanned is not self._record:  # a refusal leaves it as it was
                scanned, (evidence, least) = self._record, self._evidence()
            if not (lead := self._likeliest(evidence, least)):
                break
            if self._is_brief(lead.span):
                found += self._brief(lead)
                self._record = self._record.without(lead.span, slice(None))
            elif events := self._long(lead):
                found += events
            else:
                self._refused.append(lead.span)
        return found

    def _is_brief(self, span: Span) -> bool:
        return (span[1] - span[0]) * self._record.step < _BRIEF

    def _worth(self, shift: Shift) -> float:
        """Return the shift's gain over its price."""
        days = (shift.span[1] - shift.span[0]) / self._record.per_day
        price = _PRICE_OF_A_LASTING_ONE if shift.span[1] == len(self._record.times) else _PRICE
        return shift.gain / float(np.interp(days, [0, 1], [_PRICE_OF_A_BRIEF_ONE, price]))

    def _evidence(self) -> tuple[Evidence, Floats]:
        """Return the evidence for each shape of shift in the record, and each one's least size."""
        record, departures = self._record, self._record.departures
        lag = max(round(_LAG / record.step), 1)
        of_departures = meanwhile(partial(Precision, record, departures))
        precision = Precision(record, (departures - np.roll(departures, lag, axis=0)) / np.sqrt(2))
        courses = precision.factors.transpose(2, 0, 1)
        sums = [precision.each_alone(), (precision.scores, precision.diagonal)]
        sums += map(precision.along, courses)
        # A district's demand differs by day for hours on end, which only its nights are free of.
        sums.append(of_departures().among(slice(record.sensors, None)))
        scores, information = map(np.column_stack, zip(*sums, strict=True))
        evidence = Evidence(scores, information, record.per_day)
        sizes = np.abs(courses[:, :, : record.sensors]).mean(axis=1) + 1e-300
        least = np.min(self._least[: record.sensors] / sizes, axis=1)
        least = np.concatenate([self._least, self._least, least, self._least[record.sensors :]])
        return evidence, least

    def _likeliest(self, evidence: Evidence, least: Floats) -> Shift | None:
        record = self._record
        shortest_long = int(np.ceil(_BRIEF / record.step))
        brief, long = in_parallel(
            partial(evidence.scanned, least, self._refused),
            (range(shortest_long), range(shortest_long, len(record.times))),
        )
        first, second = (max(map(self._worth, leads), default=0.0) for leads in (brief, long))
        if first < second and (lead := self._best_long(evidence, long)):
            return lead
        return max(brief, key=self._worth) if first > 1 else None

    def _best_long(self, evidence: Evidence, leads: list[Shift]) -> Shift | None:
        """Return the best long shift, judged against the rest of the record as no scan can."""
        shapes = sorted(range(len(leads)), key=lambda shape: -self._worth(leads[shape]))
        shapes = [shape for shape in shapes[:_REFINED] if self._worth(leads[shape]) > _WORTH_A_LOOK]
        fresh = [
            one
            for one in (evidence.of_shape(shape).refined(leads[shape].span) for shape in shapes)
            if self._worth(one) > _WORTH_A_LOOK
            and not (
                self._is_brief(one.span) or any(is_the_same(one.span, s) for s in self._refused)
            )
        ]
        # A logger that wanders all the time has no yardstick, so its size must do.
        gross = [
            leads[shape]
            for shape in shapes
            if shape < self._record.sensors
            and abs(leads[shape].size) > _GROSSLY_ALONE * self._least[shape]
        ]
        return max(fresh, key=self._worth, default=next(iter(gross), None))

    def _precision(self, span: Span) -> Precision:
        """Return the noise's precision outside the span, or with its change removed."""
        record, inside = self._record, self._record.inside(span)
        if (~inside).sum() > FEWEST_DAYS_OUTSIDE * record.per_day:
            outside = np.where(inside[:, None], np.nan, record.values)
            return Precision(record, record.less_the_usual(outside))
        return Precision(record, record.departures - record.less_the_usual(record.change(span)))

    def _brief(self, lead: Shift) -> list[Event]:
        """Return the events of a brief shift, which is timed by its size and not by a shape."""
        record = self._record
        start, end = lead.span
        precision = self._precision(lead.span)
        sizes = np.nan_to_num(record.less_the_usual(record.values, ~record.inside(lead.span)))
        is_out = np.abs(sizes) > np.maximum(self._least, _LEAST_BRIEF_SHIFT * precision.scatter)
        out = np.flatnonzero(is_out[:, is_out[start:end].any(axis=0)].any(axis=1))
        runs = stretches(out, out - np.arange(len(out)))
        if not (runs := [run for run in runs if run[0] < end and run[-1] >= start]):
            return []
        span = int(runs[0][0]), int(runs[-1][-1]) + 1
        moved = np.flatnonzero(is_out[slice(*span)].any(axis=0))
        if (
            span[1] - span[0] == 1
            and np.abs(sizes[span[0]] / self._least).max() < _LEAST_BRIEF_SHIFT
        ):
            return []
        near = self._run.instant(record.times[[max(span[0] - 1, 0), min(span[1], len(sizes) - 1)]])
        if np.diff(self._run.is_open[near[0] : near[1] + 1][:, self._plant], axis=0).any():
            return []  # the model seldom has the very minute of a switch
        if len(moved) == 1 and moved[0] < record.sensors:
            size = float(sizes[slice(*span), moved[0]].mean())
            return self._of_a_logger(moved[0], [Shift(span, size, lead.gain)])
        return self._of_the_network_then(lead._replace(span=span))

    def _long(self, lead: Shift) -> list[Event]:
        lead = self._timed_by_its_own_shape(lead)
        record = self._record
        span = lead.span
        precision = self._precision(lead.span)
        inside, most = slice(*span), precision.most_gain(span)
        alone = precision.scores[inside].sum(axis=0) ** 2
        alone /= precision.diagonal[inside].sum(axis=0) + 1e-300
        moved = np.abs(record.change(span)[inside].mean(axis=0)) / self._least
        is_gross = np.sum(moved > moved.max() / _GROSSLY_ALONE) == 1
        odd = int(moved.argmax() if is_gross else alone.argmax())
        share = 0.0 if odd >= record.sensors else 1.0 if is_gross else alone[odd] / most
        if share < _ALONE and (cause := self._cause(span, precision)):
            is_timed = self._explains(cause) and self._worth(cause.shift) > 1
            if share < max(cause.share / _CORROBORATED, _EXPLAINED):
                if is_timed:
                    events = self._of_the_network(cause, cause.shift)
                else:
                    events = self._of_the_network_then(lead) if self._worth(lead) > 1 else []
                if events:  # else it moved too little of the network, and may be the logger's
                    return events
        if share < _EXPLAINED:
            return []
        own = precision.scores[:, odd] / np.maximum(precision.diagonal[:, odd], 1e-300)
        wrong = wrong_stretches(record, odd, record.departures[:, odd] - own, self._least[odd])
        return self._of_a_logger(odd, [Shift(*one, lead.gain) for one in wrong])

    def _timed_by_its_own_shape(self, lead: Shift) -> Shift:
        """Return the shift as timed by the channels that it moves far, whatever others drift."""
        record = self._record
        change = record.change(lead.span)[slice(*lead.span)].mean(axis=0)
        course = np.broadcast_to(change * (np.abs(change) > self._least), record.values.shape)
        if np.count_nonzero(course[0, : record.sensors]) < 2:
            return lead
        evidence = Evidence(*self._precision(lead.span).along(course), record.per_day)
        timed = evidence.refined(lead.span)
        return lead if self._is_brief(timed.span) else timed

    def _cause(self, span: Span, precision: Precision) -> Cause | None:
        """Return the likeliest cause of the shift, or None if nothing suits it.

        A shift that reaches an end of the record may as well be the opposite one of the rest.
        """
        count, options = len(self._record.times), [span]
        if min(span[0], count - span[1]) < (span[1] - span[0]) / 10:
            is_early = span[0] < count - span[1]
            options = [(span[1], count), span] if is_early else [span, (0, span[0])]
        options = [one for one in options if one[1] - one[0] > 1]
        table = signatures(self._run, self._sites, self._record, options[0])
        causes = list(filter(None, map(Matching(self._record, table, precision).cause, options)))
        return max(
            causes,
            key=lambda one: one.share * (_LIKELIER_LATE if one is causes[0] else 1.0),
            default=None,
        )

    def _explains(self, cause: Cause) -> bool:
        """Return whether the cause explains the shift. A metered draw need move no pressure."""
        if cause.metered is None:
            return cause.share > _EXPLAINED
        is_plain = self._worth(cause.metered) > _WORTH_A_LOOK
        return cause.metered.size > 0 and (is_plain or cause.share > (1 + _EXPLAINED) / 2)

    def _event(self, kind: str, element: str, shift: Shift, channels: Ints) -> Event:
        start, end = self._record.period(shift.span)
        rows, experiment = self._record.rows_in(shift.span, channels), self._sites.experiment[0]
        return Event(kind, int(experiment), element, start, end, shift.size, shift.gain, rows=rows)

    def _of_a_logger(self, channel: int, shifts: list[Shift]) -> list[Event]:
        sensor, own = self._sensors[self._sites.sensor[channel]], np.array([channel])
        for shift in shifts:
            self._record = self._record.without(shift.span, own)
        element = sensor.element_id(self._run.network)
        return [replace(self._event("sensor", element, one, own), sensor=sensor) for one in shifts]

    def _of_the_network_then(self, timing: Shift) -> list[Event]:
        """Return the network event that suits just that time, if there is one."""
        record, span = self._record, timing.span
        table = signatures(self._run, self._sites, record, span)
        cause = Matching(record, table, self._precision(span)).cause(span, is_timed=True)
        return self._of_the_network(cause, timing) if cause else []

    def _of_the_network(self, cause: Cause, timing: Shift) -> list[Event]:
        record = self._record
        span = timing.span
        is_explained = self._explains(cause)
        change = record.change(span)
        moved = np.sqrt(np.mean(change[slice(*span)] ** 2, axis=0))
        is_material = np.abs(change[slice(*span)].mean(axis=0)) > self._least
        is_material |= (moved > self._least) & (is_explained or self._is_brief(span))
        if is_explained:
            is_material &= cause.effect > self._least / 2
        if not (is_material.any() if is_explained else is_material[: record.sensors].sum() > 1):
            return []
        effect = np.minimum(cause.effect, 2 * moved) if is_explained else moved / 2
        spoilt = np.flatnonzero(effect > record.sigma)
        if self._is_brief(span):
            spoilt = np.union1d(spoilt, np.flatnonzero(moved > self._least))
        heads = change[slice(*span), : record.sensors].mean(axis=0) * (self._sites.quantity != FLOW)
        heads /= self._sites.probes.scale(self._run.network)
        event = self._event(
            "valve", "", timing._replace(size=heads[np.abs(heads).argmax()]), spoilt
        )
        if not span[0] and len(record.times) - span[1] < _FEWEST_DAYS_TO_FIT * record.per_day:
            event = replace(event, rows=record.rows_in((span[1], len(record.times)), spoilt))
        if span[1] - span[0] < record.per_day / 2:
            self._record = record.without((max(span[0] - 1, 0), span[1] + 1), slice(None))
        else:
            self._record = replace(record, values=record.values - change)
            if not (is_explained and cause.what == "draw"):  # what a valve does is ragged
                self._record = self._record.without(span, np.flatnonzero(moved > self._least))
        return [self._attributed_to(cause, event) if is_explained else event]

    def _attributed_to(self, cause: Cause, event: Event) -> Event:
        network = self._run.network
        if cause.what == "driver":
            sensor = self._sensors[cause.elements[0]]
            size = -cause.shift.size * network.units.per_head(QUANTITIES[sensor.quantity])
            element = sensor.element_id(network)
            return replace(event, kind="sensor", element=element, sensor=sensor, size=size)
        ids = network.node_ids if cause.what == "draw" else network.link_ids
        element, *alike = (ids[one] for one in cause.elements)
        event = replace(event, element=element, alike=tuple(alike))
        if cause.what != "draw":
            return replace(event, detail=cause.what)
        size = (cause.metered or cause.shift).size
        return replace(event, kind="burst" if event.lasts else "draw", size=size)
