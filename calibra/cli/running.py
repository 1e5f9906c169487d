"""Run a job for the command line: hold the folder, show progress, publish, and exit."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import typer

from calibra.cli.progress import shown_progress
from calibra.errors import CalibraError, InputError, SimulationError
from calibra.interruption import Interruption, stopping_at_once

_EXIT_CODES = {"interrupted": 130, "model-error": 2, "criteria-not-met": 4}  # by finding


@contextmanager
def explained_errors() -> Iterator[None]:
    """Turn each expected failure into one line on stderr and its exit code."""
    try:
        yield
    except CalibraError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(error.exit_code) from None
    except KeyboardInterrupt:
        print("error: interrupted.", file=sys.stderr)
        raise typer.Exit(_EXIT_CODES["interrupted"]) from None
    except OSError as error:  # such as a full disk under the temporary folder
        print(
            f"error: {error.filename or 'the system'}: {error.strerror or error}.", file=sys.stderr
        )
        raise typer.Exit(InputError.exit_code) from None
    except MemoryError:
        print("error: out of memory. Use fewer readings, sites or parameters.", file=sys.stderr)
        raise typer.Exit(SimulationError.exit_code) from None


def folder_or_model(out: Path | None, name: str) -> tuple[Path | None, dict[str, Path]]:
    """Return the output folder, or else the new .inp's own path if `--out` names that."""
    return (None, {name: out}) if out and out.suffix.lower() == ".inp" else (out, {})


@dataclass(frozen=True)
class Invocation:
    command: str
    source: str
    out: Path | None
    assignments: Sequence[str] | None = None
    seed: int | None = None
    jobs: int | None = None
    as_json: bool = False
    quiet: bool = False
    report: bool = False
    scheduler: str | None = None
    resume: bool = False
    keeps_history: bool = False

    def run(self, apart: Mapping[str, Path] | None = None, **more: object) -> None:
        """Run the job with `more`, and exit. Files in `apart` go there, not to the folder."""
        interruption = Interruption()
        # A fit is never lost; any other job has nothing to keep.
        with interruption.deferred() if self.command == "calibrate" else stopping_at_once():
            codes = self._run(interruption, apart or {}, more)
        if interruption.is_requested:
            codes.append("interrupted")
        raise typer.Exit(next((_EXIT_CODES[code] for code in _EXIT_CODES if code in codes), 0))

    def _run(
        self, interruption: Interruption, apart: Mapping[str, Path], more: dict[str, object]
    ) -> list[str]:
        """Run the job, and return the codes of its findings."""
        from calibra import cores
        from calibra.report.ahead import report_expected
        from calibra.results.folder import Folder, write_new_files

        out = self.out or Path("results", Path(self.source.rpartition(":")[2]).stem, self.command)
        with (
            explained_errors(),
            cores.using(self.jobs),
            report_expected() if self.report else nullcontext(),
            Folder.held(out) as folder,
            shown_progress(self.command, self.quiet) as progress,
        ):
            from calibra.jobs import find_job
            from calibra.jobs.options import Options
            from calibra.study.document import parse_assignment

            overrides = dict(map(parse_assignment, self.assignments or ()))
            checkpoint = out / f".calibra-{self.command}-checkpoint"
            options = Options(
                overrides,
                seed=self.seed,
                jobs=self.jobs,
                progress=progress,
                scheduler=self.scheduler,
                checkpoint=checkpoint,
                resume=self.resume,
                interruption=interruption,
            )
            if self.keeps_history:
                result = find_job("recalibrate")(self.source, options, folder, self.report)
            else:
                result = find_job(self.command)(self.source, options, **more)
                progress("writing the results")
                if self.command == "init":  # all its files are the user's to edit
                    apart = {name: Path(name) for name in result.files} | dict(apart)
                write_new_files({path: result.files.pop(name) for name, path in apart.items()})
                result.publish(folder, self.report)
        if not self.quiet:
            from calibra.report.terminal import show

            show(result, [*apart.values(), out], tables=not self.as_json)
        elif not self.as_json and not result.summary.get("unchanged"):
            sys.stdout.writelines(f"{alert}\n" for alert in result.summary.get("alerts", ()))
        if self.as_json:
            sys.stdout.write(result.summary_json())
        return [finding["code"] for finding in result.summary["findings"]]
