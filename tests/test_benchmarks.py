from importlib import import_module

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    "path", sorted((ROOT / "benchmarks/suites").glob("[a-z]*.py")), ids=lambda path: path.stem
)
def test_each_suite_still_imports_and_has_parts(path):
    suite = import_module(f"benchmarks.suites.{path.stem}")
    assert getattr(suite, "TIMED", None) or suite.UNTIMED
