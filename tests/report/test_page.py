import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest

import calibra
from tests.support import CONFIGS, inp, written

ODD = ["<b>", "=1+1", "$x^$", "é&amp"]
PLACES = "A 0 0\nB 100 0\nC 0 100\nD 100 100\nE 200 100\nR -50 0"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


@pytest.fixture
def odd_study(tmp_path):
    text = inp(COORDINATES=PLACES)
    for plain, odd in zip("ABCD", ODD, strict=True):
        text = re.sub(rf"\b{plain}\b", odd, text)
    rows = "".join(f"{hour},57.{hour},53,56.5,48\n" for hour in range(4))
    data = {
        "file": written(tmp_path, "p.csv", f"time,{','.join(ODD)}\n{rows}"),
        "quantity": "pressure",
    }
    return {
        "network": written(tmp_path, "odd.inp", text),
        "scenarios": {"<i>day": {"observations": data, "validate_after": 2}},
        "calibrate": {"criteria": "walski-good"},
        "sample_plan": {"sensors": 4},
    }


@pytest.mark.parametrize("job", ["simulate", "sensitivity", "sample_plan", "calibrate", "validate"])
def test_each_report_stands_alone_and_keeps_ids_as_text(job, odd_study, tmp_path):
    getattr(calibra, job)(odd_study).save(tmp_path / "out")
    page = Page((tmp_path / "out/report.html").read_text("utf-8"))
    assert not page.tags & {"b", "i", "script", "link"}
    assert len(set(ODD) & set(page.texts)) >= 3
    assert len(page.sources) == len(list(tmp_path.glob("out/figure-*.png"))) > 1
    assert all(source.startswith("data:image/png") for source in page.sources)
    nodes = json.loads((tmp_path / "out/nodes.geojson").read_text("utf-8"))["features"]
    assert (nodes[1]["properties"]["id"], nodes[1]["geometry"]["coordinates"]) == ("=1+1", [100, 0])


def test_the_verdict_comes_first_and_formulas_stay_text(odd_study, tmp_path):
    result = calibra.calibrate(odd_study)
    result.save(tmp_path / "out")
    lead = Page((tmp_path / "out/report.html").read_text("utf-8")).texts[3:5]
    assert lead[0] == "The acceptance criteria are met."
    assert re.search("from .* on fitted readings, and from .* on held-back readings", lead[1])
    residuals = pd.read_csv(tmp_path / "out/residuals.csv")
    assert set(residuals.element) == {"<b>", "'=1+1", "$x^$", "é&amp"}
    residuals[["time", "element", "observed"]].to_csv(tmp_path / "again.csv", index=False)
    again = {"file": str(tmp_path / "again.csv"), "quantity": "pressure", "time_unit": "s"}
    scored = calibra.validate(odd_study | {"scenarios": {"s": {"observations": again}}})
    assert set(scored.residuals.element) == set(ODD)


def test_a_transient_with_no_coordinates(tmp_path):
    calibra.simulate(CONFIGS / "rh2.yaml").save(tmp_path)
    assert "the layout is a sketch" in (tmp_path / "report.html").read_text("utf-8")
    assert {"figure-traces-1.png", "figure-envelope-2.png"} <= {p.name for p in tmp_path.iterdir()}
    assert json.loads((tmp_path / "links.geojson").read_text())["features"][0]["geometry"] is None


MEASURE = """<iframe id="page" src="out/report.html" width="700" height="900"></iframe>
<script>onload = () => { const d = page.contentDocument, images = [...d.images];
document.body.textContent = JSON.stringify({images: images.length,
  broken: images.filter(i => !i.naturalWidth).length, bold: d.querySelectorAll("b").length,
  overflow: d.documentElement.scrollWidth - 700,
  ids: d.body.innerText.includes("<b>")}) }</script>"""


@pytest.mark.browser
def test_in_a_browser(odd_study, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    assert browser, "install Chromium or Chrome"
    calibra.calibrate(odd_study).save(tmp_path / "out")
    # The pages are this test's own, and as root, as in CI, the sandbox cannot start.
    command = [browser, "--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--allow-file-access-from-files", "--disable-background-networking"]
    frame = written(tmp_path, "frame.html", MEASURE)
    shown = subprocess.check_output(
        [*command, "--dump-dom", f"file://{frame}"], text=True, timeout=120
    )
    found = json.loads(re.search(r"\{.*\}", shown)[0])
    assert found["images"] >= 5
    assert (found["broken"], found["bold"], found["ids"]) == (0, 0, True)
    assert found["overflow"] <= 0
    printed = [f"--print-to-pdf={tmp_path / 'report.pdf'}", f"file://{tmp_path}/out/report.html"]
    subprocess.run([*command, *printed], check=True, timeout=120)
    assert (tmp_path / "report.pdf").stat().st_size > 50_000
