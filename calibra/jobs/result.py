"""What every job returns: its outcome, which can be saved with a report."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from calibra.errors import InputError
from calibra.finding import Finding
from calibra.network.model import Network
from calibra.report.ahead import start_report
from calibra.results.csv_text import csv_chunks
from calibra.results.folder import SUMMARY, Content, Folder
from calibra.results.outcome import Outcome

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_REPORTED = ("simulate", "sensitivity", "sample-plan", "calibrate", "validate")
_MOST_HELD_CELLS = 2_000_000  # of a table that is formatted beside the report, and not streamed


def log_findings(findings: Iterable[Finding]) -> None:
    """Log each finding. The logger has no handler, so Python prints warnings by default."""
    for finding in findings:
        level = logging.INFO if finding.severity == "note" else logging.WARNING
        logging.getLogger("calibra").log(
            level, "%s [%s]: %s", finding.severity, finding.code, finding
        )


class Result(Outcome):
    """What a job returns. One that holds a model serves wherever a network does.

    Its numbers are in the units of the model's .inp, which `summary["units"]` names, even if the
    model and the readings came from WNTR. Times are in seconds.

    Attributes:
        summary (dict): The content of summary.json.
        tables (dict[str, pandas.DataFrame]): By name. Each is also an attribute: `result.nodes`.
        files (dict[str, bytes]): The other result files, by name.

    Examples:
        >>> import calibra
        >>> result = calibra.simulate("wntr:Net1")
        >>> isinstance(result, calibra.Result), result.summary["units"]["pressure"]
        (True, 'psi')
    """

    def to_inp(self) -> bytes:
        """The model as an .inp file: after `calibrate`, calibrated.inp.

        Raises:
            InputError: The result holds no model, as after `check`.

        Examples:
            >>> import calibra
            >>> b"[PIPES]" in calibra.simulate("wntr:Net1").to_inp()
            True
        """
        return self._model().text.to_bytes()

    def to_wntr(self) -> "WaterNetworkModel":
        """The model of `to_inp` as a new WNTR model, which is in SI units as all of WNTR's are.

        Times and disabled controls, which WNTR would misread, are put right. Both models are then
        run, for up to a week. If their heads differ, a finding is logged and added to this result.

        Raises:
            InputError: The result holds no model, or one that WNTR cannot read.

        Examples:
            >>> import calibra
            >>> calibra.simulate("wntr:Net1").to_wntr().get_link("10").roughness
            100.0
        """
        from calibra.results.wntr_model import differences, wntr_model

        model = wntr_model(self._model())
        for finding in differences(model, self._model()):
            self.add_finding(finding)
            log_findings([finding])
        return model

    def _model(self) -> Network:
        if self.network is None:
            raise InputError(f"this result of {self.summary['command']} holds no model.")
        return self.network

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Write the result files, as the command does.

        Args:
            folder: Where to write them. It is made if it is missing.
            report: Whether to write report.html too.

        Examples:
            >>> import calibra, os, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     calibra.simulate("wntr:Net1").save(folder, report=False)
            ...     "nodes.csv" in os.listdir(folder)
            True
        """
        with Folder.held(Path(folder)) as held:
            self.publish(held, report)

    def contents(self, report: bool) -> dict[str, Content]:
        """Return every file of the result by name, with the report if the command has one."""
        files: dict[str, Content] = {
            f"{name}.csv": csv_chunks(table) for name, table in self.tables.items()
        }
        files |= {name: [data] for name, data in self.files.items()}
        if report and self.network and self.summary["command"] in _REPORTED:
            drawn = start_report(Outcome(self.summary, self.tables, self.files, self.network))
            for name, table in self.tables.items():
                if table.size <= _MOST_HELD_CELLS:
                    files[f"{name}.csv"] = list(files[f"{name}.csv"])
            files |= {name: [data] for name, data in drawn().items()}
        return files | {SUMMARY: [self.summary_json().encode()]}

    def publish(self, folder: Folder, report: bool) -> None:
        """Write the `contents` into a folder that is held already."""
        folder.publish(self.summary["command"], self.contents(report), self.summary["inputs"])
