from typing import Annotated

import typer

from calibra.cli import flags
from calibra.cli.running import Invocation


def forecast(
    data: Annotated[str, typer.Argument(help="A table of flows or demands, two weeks or more.")],
    column: flags.Column = None,
    method: Annotated[str | None, typer.Option(help="amga or dan2 [default: both].")] = None,
    out: flags.Out = None,
    assignments: flags.SetTable = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Forecast the next hour's demand, and score that against naive forecasts."""
    invocation = Invocation("forecast", data, out, assignments, seed, 1, as_json, quiet)
    invocation.run(column=column, method=method)
