"""What Windows does differently, as far as it can be imitated."""

import json
import locale
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

import calibra
from calibra.epanet.library import native_path
from calibra.errors import InputError
from tests.support import inp, network_l_study, written


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")


def test_epanet_is_given_paths_in_the_code_page(windows):
    assert native_path(Path("São João/a.inp")) == b"S\xe3o Jo\xe3o/a.inp"
    with pytest.raises(InputError, match="Set TMP"):
        native_path(Path("水道/a.inp"))


def test_workers_that_are_spawned_give_the_same_result(windows):
    study = network_l_study(method="genetic", max_evaluations=120, diagnose=False)
    alone, shared = (calibra.calibrate(study, jobs=jobs).parameters.value for jobs in (1, 2))
    assert shared.tolist() == alone.tolist()


@pytest.mark.parametrize("may_link", [True, False])
def test_latest_moves_on_with_or_without_links(may_link, windows, tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError("A required privilege is not held by the client")

    if not may_link:
        monkeypatch.setattr(os, "symlink", refuse)
    for nodes in (("3", "5", "7", "9"), ("3", "5", "7", "9", "12")):
        calibra.recalibrate(network_l_study(nodes), tmp_path / "out", report=False)
    latest = tmp_path / "out/latest"
    run = latest if may_link else latest.parent / latest.read_text().strip()
    record = json.loads((run / "run.json").read_text())
    assert (record["run"], record["warm"]) == (2, True)


def test_a_console_in_a_legacy_code_page_takes_any_id(tmp_path):
    model = written(tmp_path, "水.inp", inp(JUNCTIONS_="水 99 1", PIPES_="P8 E 水 10 80 100"))
    command = [sys.executable, "-m", "calibra", "check", model, "--out", tmp_path / "out"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp437"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"1 node (?)" in done.stderr
