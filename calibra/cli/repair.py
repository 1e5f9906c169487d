from typing import Annotated

import typer

from calibra.cli import flags
from calibra.cli.running import Invocation, folder_or_model


def repair(
    network: Annotated[
        str, typer.Argument(help="An .inp file, or a study, whose sensors are kept.")
    ],
    keep: Annotated[
        list[str] | None, typer.Option(metavar="ID,ID", help="Nodes and links that must stay.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(min=0, help="Merge nodes this close, in map units.")
    ] = 0.0,
    out: flags.OutOrModel = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Merge nodes that share coordinates, and remove needless ones, into a new .inp."""
    folder, apart = folder_or_model(out, "repaired.inp")
    kept = [name.strip() for names in keep or () for name in names.split(",")]
    invocation = Invocation("repair", network, folder, None, None, 1, as_json, quiet)
    invocation.run(apart, keep=kept, tolerance=tolerance)
