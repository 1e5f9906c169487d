"""Results by node and by link, for maps and for GeoJSON."""

import json
from collections.abc import Iterable

import numpy as np
import pandas as pd

from calibra.arrays import Floats
from calibra.inverse.kinds import kind_named
from calibra.network.geometry import coordinates, link_paths
from calibra.network.model import LINK_PROPERTIES, NODE_PROPERTIES, Network
from calibra.network.projection import to_degrees
from calibra.report.figures.maps import Atlas
from calibra.results.outcome import Outcome, plain


def by_element(result: Outcome, network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table of results by node and one by link, with NaN where there is none."""
    nodes = pd.DataFrame(index=list(network.node_ids))
    links = pd.DataFrame(index=list(network.link_ids))
    tables = result.tables

    def add(
        rows: pd.DataFrame, key: str, of_links: bool | pd.Series, **columns: tuple[str, str]
    ) -> None:
        is_link = np.broadcast_to(of_links, len(rows))
        for layer, chosen in ((nodes, ~is_link), (links, is_link)):
            if chosen.any():
                layer[list(columns)] = rows[chosen].groupby(key).agg(**columns)

    if "envelope" in tables:
        extremes = {"surge_min": ("min_pressure", "min"), "surge_max": ("max_pressure", "max")}
        add(result.envelope, "node", False, **extremes)
        add(result.profile, "link", True, **extremes)
    if "nodes" in tables:
        add(
            result.nodes,
            "node",
            False,
            min_pressure=("pressure", "min"),
            max_pressure=("pressure", "max"),
        )
        if "quality" in result.nodes:
            add(result.nodes, "node", False, mean_quality=("quality", "mean"))
        add(
            result.links, "link", True, max_velocity=("velocity", "max"), mean_flow=("flow", "mean")
        )
    if "site_ranking" in tables:
        sites, ranking = result.site_ranking, result.parameter_ranking
        add(sites, "element", sites["quantity"] == "flow", site_share=("share", "sum"))
        moved = ranking["kind"].map(lambda kind: kind_named(kind).property)
        is_mapped = moved.isin(LINK_PROPERTIES + NODE_PROPERTIES)
        of_links = moved[is_mapped].isin(LINK_PROPERTIES)
        add(ranking[is_mapped], "group", of_links, parameter_share=("share", "sum"))
    for name in ("plan", "hydrants"):
        if len(table := tables.get(name, ())):
            add(
                table,
                "element",
                table.get("quantity", "") == "flow",
                **{f"{name}_rank": ("rank", "min")},
            )
    if "residuals" in tables:
        for quantity, rows in result.residuals.query("use != 'set-aside'").groupby("quantity"):
            add(rows, "element", quantity == "flow", **{f"{quantity}_bias": ("residual", "mean")})
    if "fire_flow" in tables:
        columns = {
            f"fire_flow_{name}": (name, "first") for name in ("before", "lower95", "upper95")
        }
        add(result.fire_flow, "node", False, fire_flow=("value", "first"), **columns)
    if "water_quality" in tables:
        columns = {
            f"{name}{when}": (f"{column}{when}", "first")
            for name, column in (("lowest_quality", "lowest"), ("water_age", "age"))
            for when in ("_before", "")
        }
        add(result.water_quality, "node", False, **columns)
    if "node_districts" in tables:
        nodes["district"] = result.node_districts["district"].to_numpy()
    if "prediction_band" in tables:
        band = result.prediction_band
        add(
            band.assign(half=band["upper95"] - band["pressure"]),
            "node",
            False,
            band95=("half", "max"),
        )
    for name, rows in tables["elements"].groupby("property") if "elements" in tables else ():
        columns = {name: ("value", "first"), f"{name}_before": ("before", "first")}
        columns[f"{name}_resolution"] = ("resolution", "first")
        add(rows, "element", rows["type"] == "link", **columns)
    return nodes.dropna(axis=1, how="all"), links.dropna(axis=1, how="all")


def geojson(
    atlas: Atlas, nodes: pd.DataFrame, links: pd.DataFrame, crs: str | None
) -> dict[str, bytes]:
    """Return nodes.geojson and links.geojson, by name.

    They are in longitude and latitude if the `crs` is known. An undrawn element's shape is null.
    """
    network, places, paths = atlas.network, atlas.places, atlas.paths
    if atlas.is_sketch:
        places = coordinates(network.text, network.node_ids)
        paths = link_paths(network, places)
    if crs:
        points = to_degrees(np.concatenate([places, *paths]), crs).round(7)
        places, *paths = np.split(points, np.cumsum([len(places), *map(len, paths)])[:-1])
    return {
        "nodes.geojson": _feature_collection("Point", nodes, places),
        "links.geojson": _feature_collection("LineString", links, paths),
    }


def _feature_collection(kind: str, table: pd.DataFrame, shapes: Iterable[Floats]) -> bytes:
    rows = table.round(6).reset_index(names="id").to_dict("records")
    features = []
    for row, shape in zip(rows, shapes, strict=True):
        geometry = (
            {"type": kind, "coordinates": shape.tolist()} if np.isfinite(shape.sum()) else None
        )
        features.append({"type": "Feature", "geometry": geometry, "properties": plain(row)})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, separators=(",", ":")).encode()
