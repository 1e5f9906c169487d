"""report.html, and the figures and GeoJSON that go with it."""

import base64
import hashlib
import importlib.resources
import json
from functools import cache, partial
from pathlib import Path

import jinja2
import pandas as pd
import yaml

from calibra import cores
from calibra.errors import clock
from calibra.forks import in_a_fork
from calibra.network.model import Network
from calibra.report.advice import key_figures, next_steps
from calibra.report.figures.canvas import Picture, panels, picture, styled
from calibra.report.fitness import reason_not_to_use
from calibra.report.mapped import geojson
from calibra.report.page_data import page_data
from calibra.report.sections import Listing, Live, Part, Sections
from calibra.report.terminal import cell_text
from calibra.report.timeline import Timeline
from calibra.report.verdict import fit_table, found_in_words, verdict
from calibra.results.outcome import Outcome

_TITLES = {
    "simulate": "Simulation",
    "sensitivity": "Sensitivity",
    "sample-plan": "Sampling plan",
    "calibrate": "Calibration",
    "validate": "Validation",
}
_MOST_ROWS = 40_000  # of one table, for the script to sort and filter


def report_files(result: Outcome, network: Network) -> dict[str, bytes]:
    """Return report.html, its still pictures and the GeoJSON, by name."""
    summary = result.summary
    maker = Sections(result, network)
    parts = Parts()
    crs = summary["study"].get("crs")
    shapes = in_a_fork(partial(geojson, maker.atlas, maker.nodes, maker.links, crs))
    with styled():
        begun = list(maker)  # other cores draw the pictures meanwhile
    data = page_data(maker)
    sections = [(title, list(map(parts.shown, some))) for title, some in begun if some]
    is_a_fit, criteria = "fit" in summary, summary.get("criteria")
    scripts, hashes = _scripts()
    page = template("page.html").render(
        title=f"{_TITLES[summary['command']]} of {Path(network.name).name}",
        verdict=verdict(result)[: 1 if is_a_fit else None],
        details=verdict(result)[1:] if is_a_fit else [],
        outcome=_outcome(result) if is_a_fit else "",
        figures=list(key_figures(result)) if is_a_fit else [],
        steps=next_steps(result) if is_a_fit else [],
        criteria=criteria and parts.shown(Listing(_checks(result), "summary.json", 50)),
        fit=is_a_fit and parts.shown(Listing(fit_table(result), "summary.json")),
        sections=sections,
        periods=parts.shown(Listing(_periods(result), "summary.json", 12)),
        sources=parts.shown(Listing(_sources(result), "summary.json", 50)),
        study=yaml.safe_dump(summary["study"], sort_keys=False, allow_unicode=True),
        is_sketch=maker.atlas.is_sketch,
        summary=summary,
        style=beside("page.css"),
        scripts=scripts,
        hashes=hashes,
        data=_as_script_text(data | {"tables": parts.tables}),
    )
    return shapes() | parts.pictures | {"report.html": page.encode("utf-8", "replace")}


def warm_up() -> None:
    """Load what every report needs: its scripts, its template, and the fonts of its figures."""
    _scripts()
    template("page.html")
    with styled(), cores.using(1):
        picture("blank", "", panels(1, height=1)[0])


@cache
def _scripts() -> tuple[list[str], list[str]]:
    """Return the page's scripts, and the hashes by which its policy lets them run."""
    plotly = importlib.resources.files("plotly").joinpath("package_data/plotly.min.js")
    scripts = [plotly.read_text("utf-8"), beside("page.js")]
    digests = (hashlib.sha256(one.encode()).digest() for one in scripts)
    return scripts, [base64.b64encode(digest).decode() for digest in digests]


def _outcome(result: Outcome) -> str:
    """Return the CSS class that colours the verdict."""
    criteria, is_fitted = result.summary["criteria"], "parameters" in result.tables
    if result.has_finding("criteria-not-met") or (is_fitted and reason_not_to_use(result)):
        return "missed"
    return "met" if criteria else ""


@cache
def template(name: str) -> jinja2.Template:
    """Return one of this package's Jinja templates."""
    loader = jinja2.FunctionLoader(beside)
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).get_template(name)


def beside(name: str) -> str:
    """Return the text of a file of this package."""
    return Path(__file__).with_name(name).read_text("utf-8")


def _as_script_text(data: object) -> str:
    """Return JSON in which no id can end the script's element."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _checks(result: Outcome) -> pd.DataFrame:
    checks = pd.DataFrame(result.summary["criteria"]["checks"])
    found = list(map(found_in_words, result.summary["criteria"]["checks"]))
    return checks[["criterion"]].assign(readings=checks["use"], found=found, met=checks["met"])


def _periods(result: Outcome) -> pd.DataFrame:
    rows = [
        {"scenario": name, "use": period["use"]}
        | {
            key: period.get(f"{key}_clock", clock(period[key])) if key in period else ""
            for key in ("from", "to", "held_back_after")
        }
        for name, period in result.summary["periods"].items()
    ]
    return pd.DataFrame(rows)


def _sources(result: Outcome) -> pd.DataFrame:
    table = pd.DataFrame(result.summary["data"], columns=["source", "read", "used", "left_out"])
    reasons = [", ".join(f"{n:,} {why}" for why, n in one.items()) for one in table["left_out"]]
    return table.assign(left_out=reasons)


class Parts:
    """Makes each part ready for the template, and gathers what goes beside it."""

    def __init__(self) -> None:
        self.pictures: dict[str, bytes] = {}
        self.tables: list[list[tuple[str, ...]]] = []

    def shown(self, part: Part) -> dict[str, object]:
        if isinstance(part, str):
            return {"text": part}
        if isinstance(part, Live):
            return {"panel": part.panel, "stills": list(map(self.shown, part.stills))}
        if isinstance(part, Timeline):
            return part.shown()
        if isinstance(part, Picture):
            self.pictures[part.name] = png = part.drawn()
            image = base64.b64encode(png).decode()
            return {"image": image, "caption": part.caption, "name": part.name}
        table = part.table.head(_MOST_ROWS)
        columns = (map(cell_text, column.tolist()) for _, column in table.items())
        self.tables.append(rows := list(zip(*columns, strict=True)))
        return {
            "number": len(self.tables) - 1,
            "headings": [name.replace("_", " ") for name in table.columns],
            "is_number": [column.dtype.kind in "fi" for _, column in table.items()],
            "rows": rows[: part.most_rows],
            "count": len(part.table),
            "file": part.file,
        }
