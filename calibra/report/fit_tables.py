"""A fit as tables: residuals, sensors, parameters and diagnosis."""

import json
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from calibra.arrays import Floats, Texts
from calibra.diagnosis.candidates import Candidate
from calibra.diagnosis.suspects import Suspect
from calibra.inverse.criteria import statistics
from calibra.inverse.observations import Observations, Sensor
from calibra.inverse.parameters import Parameters
from calibra.inverse.problem import Evaluation, Problem
from calibra.methods.search import Minimum
from calibra.network.model import Network
from calibra.network.probes import FLOW, QUANTITIES, Probes
from calibra.uncertainty.findings import at_bound, verdicts
from calibra.uncertainty.posterior import Z95, Uncertainty

_OF_LINKS = ("roughness", "diameter", "minor_loss", "setting", "wave_speed", "open")
_OF_NODES = ("demand", "emitter", "head")


def _texts(names: Iterable[str]) -> Texts:
    return np.array(list(names), dtype=object)


def site_columns(
    network: Network, scenarios: Sequence[str], observations: Observations
) -> dict[str, Texts]:
    return {
        "scenario": _texts(scenarios)[observations.experiment],
        "time": observations.time,
        "element": observations.probes.ids(network),
        "quantity": _texts(QUANTITIES)[observations.quantity],
    }


def residual_table(
    network: Network,
    scenarios: Sequence[str],
    sensors: Sequence[Sensor],
    observations: Observations,
    before: Floats,
    simulated: Floats,
) -> pd.DataFrame:
    table = pd.DataFrame(
        site_columns(network, scenarios, observations)
        | {
            "observed": observations.value,
            "before": before,
            "simulated": simulated,
            "residual": simulated - observations.value,
            "sigma": observations.sigma,
            "sensor": _texts(sensor.name for sensor in sensors)[observations.sensor],
        }
    )
    table.insert(1, "use", _texts(("calibration", "validation"))[observations.held_back * 1])
    return table


def sensor_table(residuals: pd.DataFrame) -> pd.DataFrame:
    keys = ["sensor", "element", "quantity", "use"]
    observed, before, simulated = (
        residuals[name].to_numpy() for name in ("observed", "before", "simulated")
    )
    groups = residuals.groupby(keys, sort=False).indices
    return pd.DataFrame(
        [
            dict(zip(keys, key, strict=True))
            | {"observed_mean": observed[rows].mean(), "simulated_mean": simulated[rows].mean()}
            | statistics(observed[rows], before[rows], simulated[rows])
            for key, rows in sorted(groups.items(), key=lambda item: item[1][0])
        ]
    ).astype({"correlation": float})


def parameter_table(parameters: Parameters, x: Floats, uncertainty: Uncertainty) -> pd.DataFrame:
    """Intervals are symmetric in `x`, and cut at the bounds."""
    half_width = Z95 * np.sqrt(uncertainty.covariance.variance)
    lower, upper = (
        parameters.values(np.clip(x + side * half_width, parameters.lower, parameters.upper))
        for side in (-1, 1)
    )
    sizes = [len(block.groups) for block in parameters.blocks]
    return pd.DataFrame(
        {
            "kind": parameters.kinds,
            "group": parameters.groups,
            "elements": parameters.column("elements").astype(int),
            "initial": parameters.initial,
            "value": parameters.values(x),
            "lower95": lower,
            "upper95": upper,
            "resolution": np.where(parameters.is_discrete, np.nan, uncertainty.resolution),
            "at_bound": at_bound(parameters, x),
            "determined": verdicts(parameters, uncertainty.resolution),
            "mode": np.repeat(
                ["factor" if block.is_factor else "value" for block in parameters.blocks], sizes
            ),
            "block": np.repeat(np.arange(len(sizes)), sizes),
        }
    )


def correlation_table(parameters: Parameters, uncertainty: Uncertainty) -> pd.DataFrame:
    kinds, groups = parameters.kinds, parameters.groups
    return pd.DataFrame(
        [
            (kinds[a], groups[a], kinds[b], groups[b], r)
            for a, b, r in uncertainty.correlated_pairs()
        ],
        columns=["kind", "group", "other_kind", "other_group", "correlation"],
    )


def band_table(
    network: Network, parts: Iterable[tuple[str, Probes, Floats, Floats]]
) -> pd.DataFrame:
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "scenario": scenario,
                    "time": probes.time,
                    "node": probes.ids(network),
                    "pressure": pressure,
                    "lower95": pressure - half_width,
                    "upper95": pressure + half_width,
                }
            )
            for scenario, probes, pressure, half_width in parts
        ],
        ignore_index=True,
    )


def suspect_table(
    network: Network, sensors: Sequence[Sensor], suspects: Sequence[Suspect]
) -> pd.DataFrame:
    rows = []
    for rank, suspect in enumerate(suspects, 1):
        sensor = sensors[suspect.sensor]
        element = (network.link_ids if sensor.quantity == FLOW else network.node_ids)[
            sensor.element
        ]
        rows.append(
            (
                rank,
                sensor.name,
                element,
                QUANTITIES[sensor.quantity],
                suspect.fault,
                suspect.size,
                suspect.gain,
                suspect.stands_out,
            )
        )
    return pd.DataFrame(
        rows,
        columns=["rank", "sensor", "element", "quantity", "fault", "size", "gain", "significant"],
    )


def candidate_table(network: Network, candidates: Sequence[Candidate]) -> pd.DataFrame:
    rows = [
        (
            rank,
            c.fault,
            (network.node_ids if c.fault == "leak" else network.link_ids)[c.element],
            c.flow,
            c.gain,
            c.explained,
            c.confirmed,
            c.stands_out,
            json.dumps([network.node_ids[node] for node in c.alike], ensure_ascii=False),
        )
        for rank, c in enumerate(candidates, 1)
    ]
    return pd.DataFrame(
        rows,
        columns=[
            "rank",
            "fault",
            "element",
            "flow",
            "gain",
            "explained",
            "confirmed",
            "significant",
            "alike",
        ],
    )


def minima_table(parameters: Parameters, minima: Sequence[Minimum]) -> pd.DataFrame:
    names = {"kind": parameters.kinds, "group": parameters.groups}
    return pd.concat(
        [
            pd.DataFrame(
                {"rank": rank, "objective": cost, "starts": starts, **names}
                | {"value": parameters.values(x)}
            )
            for rank, (x, cost, starts) in enumerate(minima, 1)
        ],
        ignore_index=True,
    )


def element_table(
    network: Network, problem: Problem, evaluation: Evaluation, uncertainty: Uncertainty
) -> pd.DataFrame:
    """What all the parameters together make of each link's and each node's properties."""
    parts, properties = [], evaluation.prediction.properties
    for name, moves in problem.directions(evaluation.x).items():
        before, after = problem.parameters.base[name], properties[name]
        if name == "demand":
            before, after = network.sum_by_node(before), network.sum_by_node(after)
            moves = eye_array(network.node_count, format="csc")[:, network.demand_node] @ moves
        if name in _OF_LINKS or name in _OF_NODES:
            prior = moves.power(2).sum(axis=1)
            moved = np.flatnonzero((prior > 0) | (before != after))
            variance = uncertainty.covariance.variance_of(csr_array(moves)[moved])
            left = np.divide(variance, prior[moved], out=np.nan * variance, where=prior[moved] > 0)
            ids = network.link_ids if name in _OF_LINKS else network.node_ids
            columns = {
                "type": "link" if name in _OF_LINKS else "node",
                "element": _texts(ids)[moved],
            }
            values = {
                "before": before[moved],
                "value": after[moved],
                "resolution": np.clip(1 - left, 0, 1),
            }
            parts.append(pd.DataFrame(columns | {"property": name} | values))
    headings = ["type", "element", "property", "before", "value", "resolution"]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=headings)
