import re
import shlex

import pytest
import yaml

from calibra.study.document import Document, parse_assignment
from calibra.study.schema import StudySpec
from calibra.study.validation import validate
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_tutorial_runs(cli, monkeypatch):
    for line in "".join(blocks(ROOT / "docs/tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
        else:
            reports = arguments[0] in ("calibrate", "validate", "sample-plan")
            assert cli(*arguments, *["--no-report"] * reports).exit_code == 0, line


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
