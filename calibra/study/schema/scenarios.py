"""The keys of a scenario."""

from typing import Literal, Self

from pydantic import Field, model_validator

from calibra.study.schema.sources import BoundarySpec, ObservationSpec, Use
from calibra.study.values import Date, Duration, KeyFault, Moment, OneOrMore, Section, Timezone

_ONLY_FOR = {
    "steady": {"time", "lead_in"},
    "extended": {"duration", "validate_after"},
}


class ScenarioSpec(Section):
    type: Literal["steady", "extended"] | None = Field(
        None, description="Omitted: as the other keys and the .inp imply."
    )
    start: Date | None = Field(None, description="The wall-clock time of model time 0.")
    timezone: Timezone | None = None
    time: Moment | None = Field(None, description="The model time of a steady scenario.")
    lead_in: bool = Field(
        True, description="Run the model up to `time`, for its tank levels and statuses."
    )
    duration: Duration | None = None
    use: Use = "calibration"
    validate_after: Moment | None = Field(
        None, description="Later readings are scored, not fitted."
    )
    extra_demand: dict[str, float] = Field(default_factory=dict)
    status: dict[str, Literal["open", "closed", "Open", "Closed", "OPEN", "CLOSED"]] = Field(
        default_factory=dict
    )
    observations: OneOrMore[ObservationSpec] = Field(default_factory=list)
    boundaries: OneOrMore[BoundarySpec] = Field(default_factory=list)

    @property
    def implied_type(self) -> str | None:
        return self.type or next(
            (name for name, keys in _ONLY_FOR.items() if keys & self.model_fields_set), None
        )

    @model_validator(mode="after")
    def _keys_suit_the_type(self) -> Self:
        if kind := self.implied_type:
            for key in sorted(
                self.model_fields_set & set().union(*_ONLY_FOR.values()) - _ONLY_FOR[kind]
            ):
                types = " or ".join(name for name, keys in _ONLY_FOR.items() if key in keys)
                raise KeyFault(key, f"this scenario is {kind}, and '{key}' is for type {types}.")
        return self
