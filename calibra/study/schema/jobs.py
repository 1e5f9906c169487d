"""The keys that steer calibrate and sensitivity."""

from typing import Any, Literal

from pydantic import Field, model_validator

from calibra.study.schema.parameters import SelectSpec
from calibra.study.schema.sources import Quantity
from calibra.study.values import Count, Interval, NotNegative, Positive, Section, Share, Spread


class BandSpec(Section):
    quantity: Quantity
    within: Spread
    share: Share = 1.0


class CriteriaSpec(Section):
    preset: Literal["walski-good", "walski-poor"] | None = None
    bands: list[BandSpec] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        return (
            {"preset": data}
            if isinstance(data, str)
            else {"bands": data}
            if isinstance(data, list)
            else data
        )


class CalibrateSpec(Section):
    method: Literal["least-squares"] = "least-squares"
    objective: Literal["chi-square", "relative", "normalised"] = "chi-square"
    loss: Literal["linear", "soft-l1", "huber", "cauchy"] = "linear"
    loss_scale: Positive = Field(
        1.0, description="The residual, in sigmas, at which a robust loss bends."
    )
    weights: dict[Quantity, NotNegative] = Field(default_factory=dict)
    adapt_sigma: bool = Field(
        True, description="Reweigh the readings if the residuals belie their sigma."
    )
    criteria: CriteriaSpec = Field(default_factory=CriteriaSpec)
    bands: list[BandSpec] = Field(default_factory=list, description="The same as criteria.bands.")
    diagnose: bool = Field(True, description="Look for faulty sensors, wrong statuses and leaks.")
    max_evaluations: Count | None = None
    max_time: Interval | None = None


class SensitivitySpec(Section):
    method: Literal["analytic", "finite-difference"] = "analytic"
    step: Positive | None = Field(
        None, description="In the parameter's unit; omitted, 1 % of the value."
    )
    scheme: Literal["forward", "central"] | None = Field(
        None, description="Omitted: forward if step is given, else central."
    )
    sites: dict[Quantity, SelectSpec] | None = None
    share: Share = Field(
        0.8, description="Mark the parameters that make up this share of all sensitivity."
    )
