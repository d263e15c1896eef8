"""The settings of a study, validated."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from ...errors import did_you_mean
from ...metrics import catalogue
from ...options import Model
from .cluster import Cluster
from .gates import AuditSettings, Gate
from .sources import Sources

WHOLE = "whole"
ALL = "all"
BACKGROUND = "background"

_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def as_switch(value: Any) -> Any:
    """The study file leaves yes, no, on and off as text, since they can be names."""
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) else value


def _no_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"give the voxel value as a whole number, not {str(value).lower()}")
    return value


Value = Annotated[int, BeforeValidator(_no_switch)]
Values = Annotated[list[Value], BeforeValidator(_as_list), Field(min_length=1)]
Names = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]
LabelMap = Annotated[dict[str, Values], Field(min_length=1)]


class Method(Model):
    labels: LabelMap | None = None


class Region(Model):
    include: str | None = None
    exclude: str | None = None
    values: Values | None = None

    @property
    def mask(self) -> str:
        """The NAME of the `mask_NAME` column."""
        return (self.include or self.exclude or "").removeprefix("mask_")

    @model_validator(mode="after")
    def _one_mask(self) -> Self:
        if bool(self.include) == bool(self.exclude):
            raise ValueError("give either include or exclude, with the name of a mask_NAME column")
        return self


class Pvee(Model):
    enabled: bool = True
    background_as: str | None = None


class Partition(Model):
    alpha: float = Field(0.5, ge=0, le=1)
    log_base: Literal["2", "e"] = "2"
    per_slice: bool = False
    slice_axis: Literal[0, 1, 2] | None = None
    ignore_reference_background: bool = False
    split_background: bool = False

    @field_validator("log_base", mode="before")
    @classmethod
    def _as_text(cls, base: Any) -> str:
        return str(base)


class Surface(Model):
    tolerance_mm: NonNegativeFloat | dict[str, NonNegativeFloat] = 1.0

    def tolerance(self, label: str) -> float:
        return self.tolerance_mm.get(label, 1.0) if isinstance(self.tolerance_mm, dict) else self.tolerance_mm


class Spatial(Model):
    intensity_penalty: PositiveFloat = 10.0
    intensity_curve: Literal["density", "peak"] = "density"
    weights: list[list[float]] = Field([0.2] * 5, validate_default=True)  # type: ignore[assignment]

    @field_validator("weights", mode="before")
    @classmethod
    def _as_matrix(cls, weights: Any) -> Any:
        if isinstance(weights, list | tuple) and not any(isinstance(w, list | tuple) for w in weights):
            return [[w if i == j else 0 for j in range(len(weights))] for i, w in enumerate(weights)]
        return weights

    @field_validator("weights")
    @classmethod
    def _has_a_root(cls, weights: list[list[float]]) -> list[list[float]]:
        import numpy as np

        if len(weights) != 5 or any(len(row) != 5 for row in weights):
            raise ValueError("give five weights (jaccard, JCd, JCi, CC, BJC′) or a 5×5 matrix")
        k = np.array(weights)
        if not k.any() or not np.allclose(k, k.T):
            raise ValueError("the matrix must be symmetric and not all zero")
        if k.min() < 0 and np.linalg.eigvalsh(k).min() < -1e-12:
            raise ValueError("v K vᵀ could be negative: give no negative weight, or a semi-definite matrix")
        return weights


class Fuzzy(Model):
    floor: float = Field(0.0, ge=0, lt=1)
    reference: Literal["hard", "mean", "posterior"] = "hard"  # what raters give the fuzzy scoring


class Probability(Model):
    scale: PositiveFloat | None = None
    frames: Names | None = None


class Consensus(Model):
    method: Literal["staple", "majority"] = "staple"
    mrf: NonNegativeFloat | None = None

    @field_validator("mrf", mode="before")
    @classmethod
    def _switch(cls, eta: Any) -> Any:
        eta = as_switch(eta)
        return (2.5 if eta else None) if isinstance(eta, bool) else eta

    @model_validator(mode="after")
    def _mrf_needs_staple(self) -> Self:
        if self.mrf is not None and self.method != "staple":
            raise ValueError("mrf refines the STAPLE posterior: use method 'staple', or leave mrf out")
        return self


class Limits(Model):
    voxels: PositiveInt = 2**40
    labels: int = Field(4096, ge=1, le=65000)
    mrf_box_voxels: PositiveInt = 2**26
    mrf_voxels: PositiveInt = 2_000_000


class Settings(Sources):
    format: Literal[1] = 1
    title: str | None = None
    labels: LabelMap | None = None
    groups: dict[str, Names] = Field(default_factory=dict)
    methods: dict[str, Method] = Field(default_factory=dict)
    regions: dict[str, Region] = Field(default_factory=dict)
    ignore_label: Value | None = None
    instances: bool = False
    metrics: Names | None = None
    pvee: Pvee = Field(default_factory=Pvee)
    partition: Partition = Field(default_factory=lambda: Partition.model_validate({}))
    surface: Surface = Field(default_factory=Surface)
    spatial: Spatial = Field(default_factory=lambda: Spatial.model_validate({}))
    fuzzy: Fuzzy = Field(default_factory=lambda: Fuzzy.model_validate({}))
    probability: Probability = Field(default_factory=Probability)
    consensus: Consensus = Field(default_factory=Consensus)
    spacing: Annotated[list[PositiveFloat], BeforeValidator(_as_list), Field(max_length=3)] | None = None
    resample: Literal["nearest"] | None = None
    limits: Limits = Field(default_factory=lambda: Limits.model_validate({}))
    gates: list[Gate] = Field(default_factory=list)
    audit: AuditSettings = Field(default_factory=lambda: AuditSettings.model_validate({}))
    cluster: Cluster = Field(default_factory=Cluster)
    chunk_size: PositiveInt | None = None
    volumes: str | None = None

    def labels_of(self, method: str) -> dict[str, list[int]] | None:
        """The values that stand for each label in a method's predictions."""
        return (self.methods[method].labels if method in self.methods else None) or self.labels

    def selected_metrics(self, *, soft: bool) -> list[str]:
        """Names of the metrics to report, for inputs with or without probability maps."""
        return catalogue.select(self.metrics, soft=soft, instances=self.instances)

    def scoring(self) -> dict[str, Any]:
        """The settings that can change a number."""
        return self.model_dump(mode="json", include=_SCORING)

    @field_validator("cluster", mode="before")
    @classmethod
    def _switches_in_options(cls, cluster: Any) -> Any:
        """Options reach dask-jobqueue unchecked, where the text 'no' would count as true."""
        if isinstance(cluster, dict) and isinstance(options := cluster.get("options"), dict):
            return cluster | {"options": {key: as_switch(value) for key, value in options.items()}}
        return cluster

    @field_validator("metrics")
    @classmethod
    def _known_metrics(cls, names: list[str] | None) -> list[str] | None:
        if names is None:
            return None
        names = [part.strip() for name in names for part in name.split(",") if part.strip()]
        known = [ALL, *catalogue.FAMILIES, *catalogue.METRICS]
        if unknown := [name for name in names or [""] if name not in known]:
            faults = " ".join(
                f"'{name}' is no metric or family.{did_you_mean(name, known)}" for name in unknown
            )
            raise ValueError(f"{faults} `cohort-eval metrics` lists them")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [*self._faults_of_names(), *_faults_of_values("labels", self.labels, self.ignore_label)]
        for name, method in self.methods.items():
            faults += _faults_of_values(f"methods.{name}.labels", method.labels, None)
        if self.instances:
            faults += self._faults_of_instances()
        if self.fuzzy.reference == "posterior" and self.consensus.method != "staple":
            faults.append("fuzzy.reference 'posterior' needs consensus.method 'staple'; or use 'mean'")
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def is_label(self, name: str) -> bool:
        return name in self.labels if self.labels else is_value_name(name)

    def _faults_of_names(self) -> Iterator[str]:
        for name in [*(self.labels or {}), *self.groups]:
            if name in (ALL, BACKGROUND) or not name.strip():
                yield f"'{name}' is reserved: give the label or group another name"
        for name in self.groups:
            if self.is_label(name):
                yield f"groups.{name} has the name of a label: rename one of them"
        if WHOLE in self.regions:
            yield f"the region '{WHOLE}' is always scored: give yours another name"
        frames = self.probability.frames or []
        if twice := [name for name in dict.fromkeys(frames) if frames.count(name) > 1]:
            yield f"probability.frames: '{twice[0]}' appears twice. Name each frame once"
        tolerances = self.surface.tolerance_mm if isinstance(self.surface.tolerance_mm, dict) else {}
        uses = {
            **{f"groups.{name}": members for name, members in self.groups.items()},
            **{f"methods.{name}.labels": list(m.labels or {}) for name, m in self.methods.items()},
            "pvee.background_as": [self.pvee.background_as] if self.pvee.background_as else [],
            "surface.tolerance_mm": [name for name in tolerances if name not in self.groups],
            "probability.frames": [name for name in frames if name != BACKGROUND],
        }
        for key, names in uses.items():
            for name in names:
                if not self.is_label(name):
                    hint = did_you_mean(name, self.labels) if self.labels else " Name it under 'labels'."
                    yield f"{key}: '{name}' is not a label of the study.{hint}"

    def _faults_of_instances(self) -> Iterator[str]:
        if self.labels or self.groups or any(method.labels for method in self.methods.values()):
            yield "with instances: true the ids are arbitrary, so leave out labels and groups"
        for name in self.metrics or []:
            family = catalogue.METRICS[name].family if name in catalogue.METRICS else name
            if family not in (ALL, "partition"):
                yield f"with instances: true only partition metrics apply, not '{name}'"


def is_value_name(name: str) -> bool:
    """Whether a name is that of a label named by its number."""
    return name.removeprefix("-").isdecimal() and str(int(name)) == name and name != "0"


def _faults_of_values(key: str, labels: dict[str, list[int]] | None, ignored: int | None) -> Iterator[str]:
    owners: dict[int, str] = {}
    for name, values in (labels or {}).items():
        for value in values:
            if value == ignored:
                yield f"{key}: {value} is both '{name}' and the ignore_label; choose one"
            if owners.setdefault(value, name) != name:
                yield (
                    f"{key}: {value} belongs to both '{owners[value]}' and '{name}'. "
                    "Labels cannot overlap; make the larger one a group"
                )


_SCORING = {
    *("labels", "groups", "methods", "regions", "ignore_label", "instances", "pvee", "partition"),
    *("surface", "spatial", "fuzzy", "probability", "consensus", "spacing", "resample"),
}
