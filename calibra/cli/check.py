from calibra.cli import flags
from calibra.cli.running import Invocation


def check(
    study: flags.StudyOrNetwork,
    out: flags.Out = None,
    assignments: flags.Set = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """List what would spoil a calibration. Exits 2 if any of it would stop a run."""
    Invocation("check", study, out, assignments, None, 1, as_json, quiet).run()
