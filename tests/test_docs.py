import re
import shlex
from pathlib import Path

import pytest
import yaml

from calibra.study.document import Document, parse_assignment
from calibra.study.schema import StudySpec
from calibra.study.validation import validate
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def without_figures(text):
    """Digits differ a little from one machine to another, and so does the padding of tables."""
    return re.sub(r"\s+", " ", re.sub(r"-?\d[\d.,e+-]*", "#", text)).strip()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem != "tutorial"))
        for page in PAGES[1:]
        if blocks(page, "sh")
    ],
)
def test_the_studies_and_commands_of_a_page_run_and_print_what_it_shows(page, cli, monkeypatch):
    for text in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)", text):
            Path(named[1]).write_text(text)
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        reports = arguments[0] in (
            "simulate",
            "sensitivity",
            "sample-plan",
            "calibrate",
            "validate",
        )
        done = cli(*arguments, *["--no-report"] * reports)
        assert done.exit_code == 0, line
        printed += done.output
    for line in "".join(blocks(page, "text")).splitlines():
        assert without_figures(line) in without_figures(printed)


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*blocks(ROOT / "docs/python-api.md", "python"), {})
    assert (tmp_path / "results/survey/calibrated.inp").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_studies_are_valid_and_links_lead_somewhere(page):
    for text in blocks(page, "yaml"):
        if "jobs" not in yaml.safe_load(text):
            _, data = parse_assignment(f"study={text}")
            assert validate(Document({"network": "a.inp"} | data), StudySpec).network
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
