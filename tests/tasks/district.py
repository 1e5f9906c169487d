"""Make the synthetic district: its model, the truth behind it, and noisy readings of that truth.

`python -m tests.tasks.district` rewrites networks/district.inp and networks/district/. Nothing here
comes from a real place. Benchmarks use larger districts from the same generator.
"""

from pathlib import Path

import networkx
import numpy as np
import pandas as pd

from calibra.hydraulics.scenario import Scenario
from calibra.hydraulics.simulator import Simulator
from calibra.network.probes import QUANTITIES, Probes
from tests.tasks.synthetic import DAY, HOUR, load

START = pd.Timestamp("2025-03-03")
TRUE_ROUGHNESS = {"cast-iron": 88.0, "ductile-iron": 116.0, "pvc": 143.0}
TRUE_DEMAND = {"upper": 1.12, "lower": 0.93}
TRUE_PRV_SETTING = 31.2
SIGMA = {"pressure": 0.1, "flow": 0.4, "level": 0.02}

HOMES = "0.4 0.3 0.28 0.28 0.35 0.6 1.2 1.75 1.6 1.3 1.15 1.1 1.15 1.1 1 1 1.15 1.4 1.6 1.5 1.3"
HOMES += " 1.05 0.85 0.56"
_SHOPS = "0.2 0.2 0.2 0.2 0.2 0.3 0.5 0.9 1.5 1.8 1.9 1.9 1.9 1.8 1.8 1.8 1.6 1.3 1 0.8 0.7 0.6"
_SHOPS += " 0.5 0.4"
_WIDTH, _DEPTH, _TOTAL_DEMAND = 2600.0, 1900.0, 62.0  # m, m, L/s


def _streets(columns, rows, random):
    """A grid with some streets missing, cut in two by the boundary of the lower zone."""
    grid, boundary = networkx.grid_2d_graph(columns, rows), round(0.36 * columns)
    grid.remove_edges_from(((boundary - 1, j), (boundary, j)) for j in range(rows))
    main_rows, main_columns = (rows // 2, rows - 2), (boundary // 2, boundary + 1, columns - 3)
    for (i, j), (k, m), street in grid.edges(data=True):
        street["main"] = (j == m and j in main_rows) or (i == k and i in main_columns)
        street["weight"] = 0 if street["main"] else random.random()
    tree = networkx.minimum_spanning_tree(grid)
    spare = [e for e in grid.edges if not tree.has_edge(*e) and not grid.edges[e]["main"]]
    grid.remove_edges_from(edge for edge in spare if random.random() < 0.6)
    return grid, boundary, main_columns


def model_text(columns=20, rows=15, seed=7):
    random = np.random.default_rng(seed)
    grid, boundary, main_columns = _streets(columns, rows, random)
    name = {node: f"J{number}" for number, node in enumerate(sorted(grid), 1)}
    spacing = np.array([_WIDTH / columns, _DEPTH / rows])
    place = {node: (node + random.uniform(-0.28, 0.28, 2)) * spacing for node in sorted(grid)}
    shares = random.lognormal(0, 0.5, len(grid))
    junctions, pipes, tags = [], [], []
    for node, share in zip(sorted(grid), shares / shares.sum(), strict=True):
        x, y = place[node] / (_WIDTH, _DEPTH)
        elevation = 18 + 34 * x + 9 * y + 3 * np.sin(7 * x) * np.cos(5 * y)
        use = "shops" if np.hypot(x - 0.6, y - 0.45) < 0.14 else "homes"
        junctions.append(f"{name[node]} {elevation:.2f} {_TOTAL_DEMAND * share:.4f} {use}")
        tags.append(f"NODE {name[node]} {'lower' if node[0] < boundary else 'upper'}")
    for number, (a, b, street) in enumerate(sorted(grid.edges(data=True), key=lambda e: e[:2]), 1):
        x, y = (place[a] + place[b]) / 2 / (_WIDTH, _DEPTH)
        is_old = np.hypot(x - 0.48, y - 0.4) < 0.36
        material = "ductile-iron" if street["main"] else "cast-iron" if is_old else "pvc"
        diameter = (150 if a[0] < boundary else 200) if street["main"] else random.choice([80, 100])
        length = np.linalg.norm(place[a] - place[b])
        pipes.append(f"P{number} {name[a]} {name[b]} {length:.1f} {diameter} 130 0 Open")
        tags.append(f"LINK P{number} {material}")
    inlet, summit = (main_columns[1], 0), (columns - 1, rows - 2)
    above, below = (boundary, rows // 2), (boundary - 1, rows // 2)
    place_of = {name[node]: xy for node, xy in place.items()} | {
        "WORKS": place[inlet] - (0, 330),
        "OUTLET": place[inlet] - (0, 200),
        "TOWER": place[summit] + (220, 90),
    }
    sections = {
        "TITLE": ["A synthetic district, as designed: every pipe has C = 130."],
        "JUNCTIONS": [*junctions, "OUTLET 28 0"],
        "RESERVOIRS": ["WORKS 30"],
        "TANKS": ["TOWER 88 3.5 0.3 7 24 0"],
        "PIPES": [
            *pipes,
            f"RISING OUTLET {name[inlet]} 200 250 130 0 Open",
            f"FEED {name[summit]} TOWER 240 250 130 0 Open",
        ],
        "PUMPS": ["PUMP WORKS OUTLET HEAD pump"],
        "VALVES": [f"PRV {name[above]} {name[below]} 150 PRV 30 0"],
        "TAGS": [*tags, "NODE OUTLET upper", "LINK RISING ductile-iron", "LINK FEED ductile-iron"],
        "PATTERNS": [f"homes {HOMES}", f"shops {_SHOPS}"],
        "CURVES": ["pump 0 104", "pump 85 78", "pump 140 36"],
        "CONTROLS": [
            "LINK PUMP OPEN IF NODE TOWER BELOW 3",
            "LINK PUMP CLOSED IF NODE TOWER ABOVE 5.1",
        ],
        "TIMES": ["Duration 24:00", "Hydraulic Timestep 1:00", "Report Timestep 1:00"],
        "OPTIONS": ["Units LPS", "Headloss H-W", "Accuracy 0.0001", "Trials 100"],
        "COORDINATES": [f"{node} {x:.1f} {y:.1f}" for node, (x, y) in place_of.items()],
    }
    body = (
        f"[{title}]\n" + "".join(f" {row}\n" for row in lines) for title, lines in sections.items()
    )
    return "\n".join([*body, "[END]\n"])


def tags_of(network, family):
    tagged = {r.tokens[1]: r.tokens[2] for r in network.text.rows("TAGS") if r.tokens[0] == family}
    return [
        tagged.get(name) for name in (network.link_ids if family == "LINK" else network.node_ids)
    ]


def truth(network, seed=7):
    """Each material has aged, each pipe and each demand a little differently from its kind."""
    random, given = np.random.default_rng(seed), network.properties
    roughness = np.array([TRUE_ROUGHNESS.get(tag, 0.0) for tag in tags_of(network, "LINK")])
    by_zone = np.array([TRUE_DEMAND.get(tag, 1.0) for tag in tags_of(network, "NODE")])
    setting = given["setting"].copy()
    setting[network.link("PRV")] = TRUE_PRV_SETTING
    scatter = random.lognormal(0, 0.03, len(given["demand"]))
    return {
        **given,
        "roughness": roughness * random.lognormal(0, 0.01, len(roughness)),
        "demand": given["demand"] * by_zone[network.demand_node] * scatter,
        "setting": setting,
    }


def loggers(network, count=12):
    """Junctions spread through the district."""
    picks = (np.arange(count) + 0.5) / count + 0.013 * np.sin(np.arange(count) * 2.4)
    return [network.node_ids[int(share * (len(network.junctions) - 1))] for share in picks]


def logged(run, quantity, ids, times, random):
    """A wide table of noisy readings, with dates."""
    network = run.network
    elements = np.array([(network.link if quantity == "flow" else network.node)(i) for i in ids])
    exact = run.sample(Probes.grid(times, QUANTITIES.index(quantity), elements))
    values = exact + random.normal(0, SIGMA[quantity], len(exact)) * (exact != 0)
    table = pd.DataFrame(values.reshape(len(times), -1).round(2), columns=ids)
    table.insert(0, "time", (START + pd.to_timedelta(times, "s")).strftime("%Y-%m-%d %H:%M"))
    return table


def write_readings(run, folder, times, random):
    sensors = {"pressure": loggers(run.network), "flow": ["PUMP", "PRV"], "level": ["TOWER"]}
    for quantity, ids in sensors.items():
        table = logged(run, quantity, ids, times, random)
        table.to_csv(folder / f"{quantity}s.csv", index=False, lineterminator="\n")


def main(networks=Path(__file__).parents[2] / "networks"):
    folder, random = networks / "district", np.random.default_rng(1)
    folder.mkdir(parents=True, exist_ok=True)
    (networks / "district.inp").write_text(model_text())
    network = load(networks / "district.inp")
    simulator, real = Simulator(network), truth(network)
    run = simulator.tighten(Scenario(0, 3 * DAY), real)
    write_readings(run, folder, np.arange(0.0, 3 * DAY + 1, HOUR), random)
    for hydrant in ("J64", "J169", "J287"):
        test = Scenario(10 * HOUR, 10 * HOUR, extra_demand={network.node(hydrant): 8.0})
        ids = list(dict.fromkeys([hydrant, *loggers(network)]))
        table = logged(simulator.run(test, real), "pressure", ids, np.array([10.0 * HOUR]), random)
        table.to_csv(folder / f"hydrant-{hydrant}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
