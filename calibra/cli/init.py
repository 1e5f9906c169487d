from pathlib import Path
from typing import Annotated

import typer

from calibra.cli import flags
from calibra.cli.running import Invocation


def init(
    network: flags.Network,
    data: Annotated[
        list[str] | None, typer.Argument(help="Exports, and a sheet of hydrant tests.")
    ] = None,
    sensors: Annotated[
        str | None, typer.Option(metavar="FILE", help="The sheet that says where each logger was.")
    ] = None,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE.yaml|DIR", help="Where the study goes; it replaces no file."),
    ] = Path("study.yaml"),
    assignments: flags.SetTable = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Write a commented study, matching the data's columns to the model's elements."""
    is_file = out.suffix.lower() in (".yaml", ".yml")
    study = out if is_file else out / "study.yaml"
    invocation = Invocation(
        "init", network, None if is_file else out, assignments, None, 1, as_json, quiet
    )
    invocation.run({"study.yaml": study}, data=data or (), study=study, sensors=sensors)
