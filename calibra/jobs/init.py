"""Write a first study for a network and its data files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibra.errors import InputError, listed
from calibra.field.clock import WALL_CLOCK
from calibra.field.readings import read_series
from calibra.field.series import Ledger
from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.jobs.options import Options
from calibra.jobs.summary import summary
from calibra.network.districts import Enclosures, regulating_valves
from calibra.network.model import Network
from calibra.report.result import Result
from calibra.study.boundaries import may_be_open
from calibra.study.loading import is_network, open_study
from calibra.study.loose_tables import loose_source
from calibra.study.measurements import Matcher
from calibra.study.recognition import element_in, recognise
from calibra.study.scaffold import Column, study_text


def init(source: Any, options: Options, data: Sequence[Any] = (), folder: Path = Path()) -> Result:
    """The study's paths are relative to `folder`, where it is meant to be saved."""
    if not is_network(source):
        raise InputError(f"{source}: expected an .inp file first, then the data files.")
    _, context = open_study(source, {})
    network, matcher, columns = context.network, Matcher(context.network), []
    for table in (loose_source(name, options.overrides) for name in data):
        for path in table.files():
            own = replace(table, path=path)
            found = read_series(
                own,
                WALL_CLOCK,
                context.inputs,
                Ledger(str(path)),
                lambda name: bool(element_in(name, matcher)),
            )
            columns += [Column(path, series, recognise(series, path, matcher)) for series in found]
    columns = _heads_told_from_pressures(network, columns)
    columns = [_driving_its_valve(network, own) for own in columns]
    if any(own.match and own.match.quantity == "status" for own in columns):
        # With their controls suspended, tanks would drift until they ran dry or spilled.
        columns = [
            replace(own, match=replace(own.match, is_imposed=True))
            if own.match and own.match.quantity == "level"
            else own
            for own in columns
        ]
    matches = pd.DataFrame(
        [
            (
                str(c.path),
                c.series.name,
                *((c.match.element, c.match.quantity) if c.match else ("", "")),
            )
            for c in columns
        ],
        columns=["file", "column", "element", "quantity"],
    )
    unmatched = matches["column"][matches["element"] == ""].tolist()
    warnings = [f"No element matches {listed(unmatched)}; the study says how to map them."] * bool(
        unmatched
    )
    text = study_text(network, columns, options.overrides, folder, _can_balance(network, columns))
    facts = {"matched": len(matches) - len(unmatched), "unmatched": unmatched}
    common = summary("init", options, context.inputs, network, (), warnings)
    return Result(common | facts, {"matches": matches}, {"study.yaml": text.encode()}, network)


def _driving_its_valve(network: Network, column: Column) -> Column:
    """A logger at a PRV's outlet or a PSV's inlet says what that valve did."""
    match = column.match
    if not match or match.quantity not in ("pressure", "head") or column.series.times is None:
        return column
    if network.node(match.element) not in network.held_node[regulating_valves(network)]:
        return column
    return replace(column, match=replace(match, is_imposed=True))


def _can_balance(network: Network, columns: list[Column]) -> bool:
    """Whether the meters and levels that have times account for some district's demand."""
    timed = [own.match for own in columns if own.match and own.series.times is not None]
    meters = [network.link(match.element) for match in timed if match.quantity == "flow"]
    levels = [match.element for match in timed if match.quantity in ("level", "head")]
    gauged = [tank for tank in network.tank_at if network.node_ids[tank] in levels]
    is_open = may_be_open(network, Scenario())
    parts = Enclosures(network, is_open, meters, gauged)
    return any(network.mean_demands[parts.junctions(part)].any() for part in parts.enclosed)


def _heads_told_from_pressures(network: Network, columns: list[Column]) -> list[Column]:
    """Where nothing but its element said what a file's columns are, the model's values decide."""
    doubtful = [
        c for c in columns if c.match and c.match.is_guess and np.isfinite(c.series.values).any()
    ]
    if not doubtful:
        return columns
    run, nearer_head = Simulator(network).run(Scenario()), Counter[Path]()
    for own in doubtful:
        assert own.match
        node, typical = network.node(own.match.element), np.nanmedian(own.series.values)
        is_head = 2 * abs(typical - run.head[0, node]) < abs(typical - run.pressure[0, node])
        nearer_head[own.path] += 1 if is_head else -1
    return [
        replace(c, match=replace(c.match, quantity="head"))
        if c.match and c.match.is_guess and nearer_head[c.path] > 0
        else c
        for c in columns
    ]
