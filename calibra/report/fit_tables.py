"""A fit as tables: residuals, sensors, parameters and diagnosis."""

import json
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from calibra.arrays import Floats, Texts
from calibra.inverse.candidates import Candidate
from calibra.inverse.criteria import statistics
from calibra.inverse.findings import at_bound, verdicts
from calibra.inverse.observations import Observations, Sensor
from calibra.inverse.parameters import Parameters
from calibra.inverse.suspects import Suspect
from calibra.inverse.uncertainty import Z95, Uncertainty
from calibra.methods.search import Minimum
from calibra.network.model import Network
from calibra.network.probes import FLOW, QUANTITIES, Probes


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
