import os

# Tests run side by side, and threads within each would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from typer.testing import CliRunner

from calibra.cli import app


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)

    return run
