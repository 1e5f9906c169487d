"""The ids that a study may rely on, found without running its network."""

from collections.abc import Iterator, Sequence
from typing import Any

from calibra.field.clock import WALL_CLOCK
from calibra.field.readings import read_series
from calibra.field.series import Ledger
from calibra.study.loading import Opened
from calibra.study.measurements import source_of


def _words(data: Any) -> Iterator[str]:
    if isinstance(data, dict):
        yield from _words([*data, *data.values()])
    elif isinstance(data, list | tuple):
        for item in data:
            yield from _words(item)
    else:
        yield str(data)


def mentioned_ids(opened: Opened, ids: Sequence[str]) -> set[str]:
    """Any key or value counts, which errs on the side of keeping."""
    document, folded = opened.document, {name.casefold() for name in ids}
    words = set(_words([own for key, own in document.data.items() if key != "network"]))
    for name, scenario in opened.spec.scenarios.items():
        for spec in (*scenario.observations, *scenario.boundaries):
            if spec.file is not None:
                with document.at("scenarios", name):
                    found = read_series(
                        source_of(spec, document.path(spec.file)),
                        WALL_CLOCK,
                        opened.inputs,
                        Ledger(spec.file),
                        lambda own: own.casefold() in folded or own in words,
                    )
                    words.update([series.name for series in found])
    words = {word.casefold() for word in words}
    return {name for name in ids if name.casefold() in words}
