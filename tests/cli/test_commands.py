import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.support import CONFIGS, NETWORK_L, written

STUDY = f"""\
network: {NETWORK_L}
scenarios:
  day:
    duration: 2h
    observations:
      - {{file: heads.csv, quantity: head}}
parameters:
  - kind: roughness
    select: {{ids: [5, 8]}}
    bounds: [0.5, 2]
"""


@pytest.fixture
def study(tmp_path):
    written(tmp_path, "heads.csv", "time,3,7\n0,95.0,86.5\n1,95.1,86.6\n")
    return written(tmp_path, "study.yaml", STUDY)


def test_calibrate_writes_the_promised_files(cli, study, tmp_path):
    result = cli("calibrate", study, "--json", "--no-report")
    out = tmp_path / "results/study/calibrate"
    summary = json.loads(result.stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    promised = "format command status version engine units inputs seed seconds warnings"
    assert summary.keys() >= {*promised.split(), "evaluations", "criteria", "fit"}
    columns = {
        "parameters": "kind group elements initial value lower95 upper95 resolution at_bound",
        "residuals": "scenario use time element quantity observed before simulated residual",
    }
    for name, expected in columns.items():
        assert list(pd.read_csv(out / f"{name}.csv"))[:9] == expected.split()
    assert cli("validate", study, "--model", out / "calibrated.inp", "--no-report").exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("heads.csv", "head.csv", ["line 6", "no such file", "heads.csv"]),
        ("[5, 8]", "[5, 188]", ["line 8", "'188'", "Did you mean"]),
        ("bounds:", "bonds:", ["line 10", "Did you mean 'bounds'"]),
        ("ids: [5, 8]", "glob: X*", ["matches no pipe"]),
        ("[0.5, 2]", "[2, 0.5]", ["line 10", "lower bound"]),
        ("quantity: head", "quantity: head, time_unit: excel", ["start"]),
        ("duration: 2h", "type: steady\n    time: 5h", ["no reading lies inside"]),
        ("duration: 2h", "duration: soon", ["line 4", "not a duration"]),
        ("roughness", "rougness", ["Did you mean 'roughness'"]),
        ("  day:", "\tday:", ["line 3", "tabs"]),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(old, new, expected, cli, study, tmp_path):
    cli("calibrate", study, "--out", "out", "--no-report")
    earlier = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    written(tmp_path, "study.yaml", STUDY.replace(old, new))
    result = cli("calibrate", study, "--out", "out")
    assert result.exit_code == 2
    assert len(result.stderr.splitlines()) == 1
    assert all(part in result.stderr for part in ["study.yaml", *expected])
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == earlier


@pytest.mark.parametrize(
    ("criteria", "code"),
    [
        ("walski-good", 0),
        ("{bands: [{quantity: head, within: 0.6, share: 1}]}", 0),
        ("{bands: [{quantity: head, within: 0.2, share: 0.75}]}", 4),
    ],
)
def test_criteria_set_the_exit_code(criteria, code, cli, study):
    setting = f"calibrate.criteria={criteria}"
    assert cli("validate", study, "--set", setting, "--no-report").exit_code == code


def test_quiet_prints_nothing(cli):
    assert cli("calibrate", CONFIGS / "network-l.yaml", "--quiet", "--no-report").output == ""


def test_help_imports_nothing_heavy():
    code = "import sys, calibra.cli; print({'numpy', 'pandas', 'pydantic'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
