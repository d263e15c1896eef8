"""Settings of the audit and of its acceptance gates."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from ...errors import did_you_mean
from ...families.registry import METRICS
from ...options import Model


def _known(name: str) -> str:
    if name not in METRICS:
        raise ValueError(f"'{name}' is no metric.{did_you_mean(name, METRICS)}")
    return name


class Gate(Model):
    """A bound on a statistic of a metric. Without `label` or `method` it must hold for every one."""

    metric: str
    at_least: float | None = None
    at_most: float | None = None
    statistic: Literal["median", "mean", "worst"] = "median"
    label: str | None = None
    method: str | None = None
    per: str | None = None  # `site` or another covariate
    region: str = "whole"
    scoring: Literal["strict", "pvee", "fuzzy"] = "strict"

    _known_metric = field_validator("metric")(_known)

    @model_validator(mode="after")
    def _sound_bounds(self) -> Self:
        metric = METRICS[self.metric]
        bounds = [bound for bound in (self.at_least, self.at_most) if bound is not None]
        if not bounds:
            raise ValueError("give at_least, at_most or both")
        if bounds != sorted(bounds):
            raise ValueError("at_least is above at_most, so nothing could pass")
        if not metric.low <= bounds[0] <= bounds[-1] <= metric.high:
            raise ValueError(
                f"{metric.name} lies between {metric.low:g} and {metric.high:g}; ratios are not in per cent"
            )
        if metric.better == "higher" and self.at_least is None:
            raise ValueError(f"higher {metric.name} is better, so give at_least")
        if metric.better == "lower" and self.at_most is None:
            raise ValueError(f"lower {metric.name} is better, so give at_most")
        return self


class AuditSettings(Model):
    metrics: list[str] | None = Field(default=None, min_length=1)  # what rankings and findings judge by
    seed: NonNegativeInt = 0
    resamples: int = Field(default=1000, ge=200, le=100_000)
    volume_tolerance: PositiveFloat = 0.1
    adjust: list[str] = Field(default_factory=list)  # covariates that sites are also tested after

    @field_validator("metrics", "adjust", mode="before")
    @classmethod
    def _as_list(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @field_validator("metrics")
    @classmethod
    def _can_rank(cls, names: list[str] | None) -> list[str] | None:
        for name in names or []:
            if METRICS[_known(name)].better == "neither":
                raise ValueError(f"no value of {name} is better than another, so it cannot rank methods")
        return names
