"""What building any part of a study may need, and what it reports to."""

from dataclasses import dataclass, field

from calibra.field.clock import Clock
from calibra.field.series import Ledger
from calibra.files import Inputs
from calibra.network.model import Network
from calibra.study.document import Document
from calibra.study.measurements import Matcher, Measured, read_source
from calibra.study.schema.sources import BoundarySpec, ObservationSpec


@dataclass
class Context:
    document: Document
    network: Network
    inputs: Inputs
    ledgers: list[Ledger] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unmatched: list[tuple[str, str]] | None = None  # sensors and why, where that is no error

    def read(
        self, spec: ObservationSpec | BoundarySpec, clock: Clock, *key: str | int
    ) -> tuple[list[Measured], Ledger]:
        ledger = Ledger(
            str(self.document.path(spec.file)) if spec.file else ".".join(map(str, key))
        )
        with self.document.at(*key):
            measured = read_source(
                spec,
                Matcher(self.network),
                clock,
                self.document,
                self.inputs,
                ledger,
                self.unmatched,
            )
        self.ledgers.append(ledger)
        return measured, ledger
