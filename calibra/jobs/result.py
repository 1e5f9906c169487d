"""What every job returns: its outcome, which can be saved with a report."""

import os
from pathlib import Path

from calibra.results.csv_text import csv_chunks
from calibra.results.folder import SUMMARY, Content, Folder
from calibra.results.outcome import Outcome

_REPORTED = ("simulate", "sensitivity", "sample-plan", "calibrate", "validate")


class Result(Outcome):
    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Write the result files, as the command does."""
        with Folder.held(Path(folder)) as held:
            self.publish(held, report)

    def contents(self, report: bool) -> dict[str, Content]:
        """Every file of the result, by name, with the report if the command has one."""
        files: dict[str, Content] = {
            f"{name}.csv": csv_chunks(table) for name, table in self.tables.items()
        }
        files |= {name: [data] for name, data in self.files.items()}
        if report and self.network and self.summary["command"] in _REPORTED:
            from calibra.report.page import report_files

            files |= {name: [data] for name, data in report_files(self, self.network).items()}
        return files | {SUMMARY: [self.summary_json().encode()]}

    def publish(self, folder: Folder, report: bool) -> None:
        """Write the `contents` into a folder that is held already."""
        folder.publish(self.summary["command"], self.contents(report), self.summary["inputs"])
