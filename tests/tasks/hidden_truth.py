"""Synthetic campaigns with a hidden truth, and the judge of the model that calibra writes.

The truth and the written file are both run by EPANET alone. Every campaign has the errors of field
instruments. In a stale one the pipes have aged and the demand is not the model's; in an exact one
the model is the truth.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from calibra.network.editing.write_back import demand_rows, write_back
from calibra.network.text import Patch, number
from tests.tasks import field_campaign
from tests.tasks.epanet_alone import Epanet
from tests.tasks.reference_data import C_TOWN
from tests.tasks.synthetic import DAY, HOUR, load

START, STEP = pd.Timestamp("2025-09-01"), HOUR // 2
GRAVITY, PUMPED = ("town", "wntr:Net2"), ("wntr:Net3", C_TOWN)
_LOGGERS, _TESTS, _FIRE_NODES, _AREAS = 10, 8, 40, 5
_DRAWS, _HIGHEST_HEAD = 20, 1e4
# Standard deviations in metres, but for the meters', which are shares of the flow.
_LOGGER_NOISE, _LOGGER_HEIGHT, _GAUGE_NOISE = 0.15, 0.2, 0.35
_LEVEL_NOISE, _LEVEL_RESOLUTION = 0.012, 0.03
_METER_NOISE, _METER_GAIN, _HYDRANT_GAIN = 0.015, 0.01, 0.04


class Verdict(NamedTuple):
    """Of a model, against the truth."""

    pressure: float  # RMS error in metres at all customers, under the true levels and statuses
    fire_flow: float  # the median error in per cent
    free_run: float  # the error in metres of the tanks' usual range, or else of the pressures


def _areas(network, random):
    """Each node's area: the nearest of a few random junctions."""
    rows = network.text.by_id("COORDINATES")
    places = np.array([rows[name][0].tokens[1:3] for name in network.node_ids], dtype=float)
    centres = places[random.choice(network.junctions, _AREAS, replace=False)]
    return np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)


def _stale(network, random, days, plant):
    """The text of a truth with aged pipes, and a demand that has its own course in each area."""
    given = network.properties
    size = np.unique(given["diameter"], return_inverse=True)[1]
    ageing = random.normal(-0.15, 0.07, size.max() + 1)[size]
    ageing += random.normal(0, 0.08, _AREAS)[_areas(network, random)[network.start]]
    ageing += random.normal(0, 0.08, network.link_count)
    aged = {**given, "roughness": given["roughness"].copy()}
    aged["roughness"][network.pipes] *= np.exp(ageing)[network.pipes]
    aged = plant(network, aged) if plant else aged
    patch, area = Patch(write_back(network, aged)), _areas(network, random)

    times = np.arange(0, days * DAY, network.times.pattern_step)
    shocks = random.normal(0, 0.05, (len(times) + 20, _AREAS))
    course = lfilter([0.6], [1, -0.8], shocks, axis=0)[20:] + random.normal(0, 0.1, _AREAS)
    course += 0.1 * np.sin(2 * np.pi * (times[:, None] / DAY + random.random(_AREAS)))
    if not len(network.reservoirs):  # nothing would make up for more demand
        drawn = network.mean_demands.clip(min=0)
        course -= np.log(np.average(np.exp(course).mean(axis=0)[area], weights=drawn))
    usual, written = network.multipliers(given, times), set()
    for category, (row, position) in enumerate(demand_rows(network)):
        if given["demand"][category] > 0:
            where, pattern = area[network.demand_node[category]], network.demand_pattern[category]
            if (name := f"area{where}of{pattern + 1}") not in written:
                patch.add_pattern(name, list(usual[:, pattern] * np.exp(course[:, where])))
                written.add(name)
            patch.set(row, position, number(given["demand"][category] * random.lognormal(0, 0.15)))
            patch.set(row, position + 1, name)
    return patch.result()


def _model(name, seed):
    """The model as its owner has it. C-Town's demand is cut, or ageing would drain its tanks."""
    if name == "town":
        return Epanet(field_campaign.draw(seed).model.encode()).network
    network = load(name)
    if name != C_TOWN:
        return network
    lighter = {**network.properties, "demand": 0.8 * network.properties["demand"]}
    return Epanet(write_back(network, lighter).to_bytes()).network


@dataclass
class Campaign:
    name: str | Path
    seed: int
    is_stale: bool
    days: int = 4
    plant: object = None  # changes the true properties, given the network and those

    def __post_init__(self):
        self._random = np.random.default_rng([self.seed, self.is_stale])
        self.network = network = _model(self.name, self.seed)
        for _ in range(_DRAWS):  # in some, an only tank fills or empties and EPANET has no solution
            text = (
                _stale(network, self._random, self.days, self.plant)
                if self.is_stale
                else network.text
            )
            self.truth = text.to_bytes()
            self.record = Epanet(self.truth).free_run(self.days * DAY, STEP)
            if np.abs(self.record.head).max() < _HIGHEST_HEAD:
                break
        self.switched = sorted(network.controlled_links | set(network.pumps.tolist()))
        self._metre = 1 / network.units.metres
        self._start = START + pd.Timedelta(seconds=network.times.clock_start)
        lowest = (self.record.head - network.elevation).min(axis=0)
        self.customers = np.flatnonzero((network.mean_demands > 0) & (lowest > 18 * self._metre))

    def study(self, folder):
        """Write the model and the field's files, and give their study."""
        network, record, random = self.network, self.record, self._random
        (model := Path(folder, "model.inp")).write_bytes(network.text.to_bytes())

        def source(quantity, values, ids, **keys):
            dates = pd.Index(self._start + pd.to_timedelta(record.times, "s"), name="time")
            pd.DataFrame(values, dates, ids).round(3).to_csv(
                path := Path(folder, f"{quantity}.csv")
            )
            return [{"file": str(path), "quantity": quantity, **keys}] if len(ids) else []

        def errors(spread, constant, count):
            noise = random.normal(0, spread, (len(record.times), count))
            return noise + random.normal(0, constant, count)

        nodes, links = np.array(network.node_ids), np.array(network.link_ids)
        above, tanks = record.head - Epanet(self.truth).network.elevation, list(network.tank_at)
        loggers = np.sort(random.choice(self.customers, _LOGGERS, replace=False))
        pressures = above[:, loggers] + self._metre * errors(
            _LOGGER_NOISE, _LOGGER_HEIGHT, _LOGGERS
        )
        pressures *= network.units.pressure_per_head
        surveyed = {nodes[n]: {"elevation": network.elevation[n]} for n in loggers}
        at_a_source = np.isin(network.start, self._sources) | np.isin(network.end, self._sources)
        meters = np.union1d(np.flatnonzero(at_a_source), network.pumps)
        meters = meters[record.flow[:, meters].any(axis=0)]
        flows = record.flow[:, meters] * (1 + errors(_METER_NOISE, _METER_GAIN, len(meters)))
        levels = above[:, tanks] / self._metre + errors(_LEVEL_NOISE, 0, len(tanks))
        levels = (levels / _LEVEL_RESOLUTION).round() * _LEVEL_RESOLUTION * self._metre
        logging = {
            "start": f"{self._start:%Y-%m-%d %H:%M}",
            "duration": f"{record.times[-1]}s",
            "validate_after": f"{self.days - 1}d",
            "balance": True,
            "observations": source("pressure", pressures, nodes[loggers], sensors=surveyed)
            + source("flow", flows, links[meters]),
            "boundaries": source("level", levels, nodes[tanks])
            + source("status", 1 * record.is_open[:, self.switched], links[self.switched]),
        }
        self._hydrant_sheet().to_csv(sheet := Path(folder, "hydrants.csv"), index=False)
        return {"network": str(model), "scenarios": {"s": logging}, "hydrant_tests": str(sheet)}

    @property
    def _sources(self):
        return np.append(self.network.reservoirs, np.flatnonzero(self.network.mean_demands < 0))

    def _hydrant_sheet(self):
        """Each test draws its hydrant down by a third, or as far as three outlets can."""
        network, random, field, rows = self.network, self._random, Epanet(self.truth), []
        most, per_head = 120 * network.units.factor("L/s", "flow"), network.units.pressure_per_head
        for number_, node in enumerate(random.choice(self.customers, _TESTS, replace=False)):
            row = (DAY + (8 + number_) * HOUR) // STEP
            static = (field.hold(self.record, row, self.switched) - network.elevation)[node]
            for drop in static / 3 * 0.8 ** np.arange(20):
                if (flow := field.with_hydrant_open(node, (static - drop) * per_head)[0]) <= most:
                    break
            else:  # a valve holds this pressure, whatever is drawn
                continue
            height, noise = self._metre * random.normal(0, [0.5, _GAUGE_NOISE])
            when = self._start + pd.Timedelta(seconds=int(self.record.times[row]))
            rows.append(
                {
                    "Test": f"T{number_ + 1}",
                    "Date": f"{when:%Y-%m-%d}",
                    "Time": f"{when:%H:%M}",
                    "Hydrant": network.node_ids[node],
                    "Flow": flow * random.normal(1, _HYDRANT_GAIN),
                    "Static": (static + height) * per_head,
                    "Residual": (static + height - drop + noise) * per_head,
                }
            )
        return pd.DataFrame(rows).round(1)

    @cached_property
    def _peak(self):
        """The row of the last day at which pressures are lowest."""
        last_day = np.flatnonzero(self.record.times >= (self.days - 1) * DAY)
        return last_day[np.median(self.record.head[last_day][:, self.customers], axis=1).argmin()]

    def _fire_flows(self, data):
        model = Epanet(data)
        model.hold(self.record, self._peak, self.switched)
        return model.fire_flows(self.customers[:: -(-len(self.customers) // _FIRE_NODES)])

    @cached_property
    def _true_fire_flows(self):
        return self._fire_flows(self.truth)

    def judge(self, data):
        """The `Verdict` on the bytes of a model. Pressures are those of the held-back day."""
        record, model, tanks = self.record, Epanet(data), list(self.network.tank_at)
        rows = np.flatnonzero(record.times >= (self.days - 1) * DAY)[::2]
        held = np.array([model.hold(record, row, self.switched) for row in rows])
        pressure = np.sqrt(np.mean((held - record.head[rows])[:, self.customers] ** 2))
        fire_flow = np.median(np.abs(self._fire_flows(data) / self._true_fire_flows - 1))
        free = Epanet(data).free_run(self.days * DAY, STEP)
        # A tank's cycles soon fall out of phase, so its range is compared.
        ranges = [np.quantile(one.head[:, tanks], [0.05, 0.95], axis=0) for one in (free, record)]
        miss = ranges[0] - ranges[1] if tanks else (free.head - record.head)[:, self.customers]
        free_run = np.sqrt(np.mean(miss**2))
        return Verdict(pressure / self._metre, 100 * fire_flow, free_run / self._metre)

    def true_groups(self, groups):
        """The truth of each row of groups.csv on mains or on a valve, and NaN for the others."""
        truth, pipes = Epanet(self.truth).network, self.network.pipes
        sizes = np.array([float(f"{d:.2g}") for d in self.network.properties["diameter"][pipes]])

        def value(row):
            if row.property == "roughness":
                mains = pipes[sizes == float(row.group.split()[2])]
                return np.average(truth.properties["roughness"][mains], weights=truth.length[mains])
            if row.group in truth.link_index:
                return truth.properties[row.property][truth.link(row.group)]
            return np.nan

        return np.array([value(row) for row in groups.itertuples()])
