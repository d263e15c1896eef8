"""The settings of a study, validated."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
    TypeAdapter,
    create_model,
    field_validator,
    model_validator,
)

from ...errors import did_you_mean
from ...families.catalogue import registry
from ...families.catalogue.aliases import meanings
from ...families.contract.family import Request
from ...families.contract.scorings import FuzzyOptions, PveeOptions
from ...names import ALL, BACKGROUND, WHOLE, is_value_name, plain_name
from ...options import Model, Options
from .cluster import Cluster
from .gates import RATERS, AuditSettings, Gate
from .sources import Sources
from .values import Names, as_list, as_switch

# Any other setting counts as one that can change a number.
NEUTRAL = {*Sources.model_fields, "format", "title", "metrics", "limits", "gates", "audit"}
NEUTRAL |= {"cluster", "chunk_size", "volumes", "background_values", "frame_of_reference"}
NEUTRAL |= {"references", "repeats", "compare_raters"}
NEUTRAL |= {section for section, kind in registry.OPTIONS.items() if kind.is_neutral}
NAME_IT = " Name it under 'labels'; or, if the files name it, set labels: embedded."


def _no_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"give the voxel value as a whole number, not {str(value).lower()}")
    return value


def _no_switch_for_level(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"give a number such as 0.5, not {str(value).lower()}")
    return value


def _name_or_number(entry: Any) -> int | str:
    if isinstance(_no_switch(entry), str) and any(sign.isalpha() or sign == "#" for sign in entry):
        return entry.strip()
    with suppress(TypeError, ValueError, ArithmeticError):
        if (number := Decimal(entry)) == int(number):
            return int(number)
    raise ValueError(f"give a whole number or a structure's name, but found {reprlib.repr(entry)}")


def _ignored(given: Any) -> int | list[int] | None:
    """In one spelling, so that runs which ignore the same values have equal settings."""
    distinct = [] if given is None else sorted(set(TypeAdapter(_AnyValues).validate_python(given)))
    return distinct if len(distinct) > 1 else next(iter(distinct), None)


Value = Annotated[int, BeforeValidator(_no_switch)]
_AnyValues = Annotated[list[Value], BeforeValidator(as_list)]
Values = Annotated[_AnyValues, Field(min_length=1)]
LabelValues = dict[str, list[int | str]]  # numbers, and names of structures
_Entry = Annotated[int | str, PlainValidator(_name_or_number)]
_Entries = Annotated[list[_Entry], BeforeValidator(as_list), Field(min_length=1)]
LabelMap = Annotated[dict[str, _Entries], Field(min_length=1)]
_Level = Annotated[NonNegativeFloat, BeforeValidator(_no_switch_for_level)]
Thresholds = _Level | Annotated[dict[str, _Level], Field(min_length=1)]  # one, or one per label or group


class Method(Model):
    labels: LabelMap | None = None
    background_values: _AnyValues | None = None
    threshold: Thresholds | None = None
    title: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    partial: bool = False  # it was run on only some scans, so the others are no misses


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


class Probability(Model):
    scale: PositiveFloat | None = None
    frames: Names | None = None
    exclusive: bool | None = None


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
    labels: int = Field(default=4096, ge=1, le=65000)
    mrf_box_voxels: PositiveInt = 2**26
    mrf_voxels: PositiveInt = 2_000_000


class Settings(Sources):
    """The sections of the registered families come beside these fields, as attributes of the same names."""

    model_config = ConfigDict(extra="allow")

    format: Literal[1] = 1
    title: str | None = None
    references: Literal["required", "optional"] = "required"
    repeats: Literal["sessions"] | None = None  # what shows the same anatomy more than once
    compare_raters: bool = True  # each with the others and with each method
    labels: LabelMap | None = None
    # All labels, or these, get rows only if some file holds them. Without `labels`, the files name them.
    labels_as_found: bool | list[str] = False
    groups: dict[str, Names] = Field(default_factory=dict)
    methods: dict[str, Method] = Field(default_factory=dict)
    regions: dict[str, Region] = Field(default_factory=dict)
    # If this is set, as a preset does, a value that is neither here nor a label's is refused.
    background_values: _AnyValues | None = None
    ignore_label: Annotated[int | list[int] | None, PlainValidator(_ignored)] = None
    round_labels: bool = False
    threshold: Thresholds | None = None
    instances: bool = False
    binary_masks: Literal["components", "one_object"] | None = None  # what they hold under `instances`
    metrics: Names | None = None
    pvee: PveeOptions = PveeOptions(enabled=False)  # any `pvee` key switches it on
    fuzzy: FuzzyOptions = Field(default_factory=FuzzyOptions)
    probability: Probability = Field(default_factory=Probability)
    consensus: Consensus = Field(default_factory=Consensus)
    spacing: Annotated[list[PositiveFloat], BeforeValidator(as_list), Field(max_length=3)] | None = None
    resample: Literal["nearest"] | None = None
    extent: Literal["union", "reference"] | None = None
    pair_by: Literal["place", "index"] = "place"
    frame_of_reference: Literal["check", "ignore"] = "check"
    limits: Limits = Field(default_factory=Limits)
    gates: list[Gate] = Field(default_factory=list)
    audit: AuditSettings = Field(default_factory=AuditSettings)
    cluster: Cluster = Field(default_factory=Cluster)
    chunk_size: PositiveInt | None = None
    volumes: str | None = None

    @classmethod
    def top_level(cls) -> dict[str, Any]:
        """Every top-level key of a study file, with its type."""
        return {name: field.annotation for name, field in cls.model_fields.items()} | registry.OPTIONS

    def labels_of(self, method: str) -> LabelValues | None:
        """The values that stand for each label in a method's predictions."""
        return (self.methods[method].labels if method in self.methods else None) or self.labels

    def background_of(self, method: str) -> list[int] | None:
        """The study's background values hold for a method that has the study's numbers."""
        own = self.methods.get(method, Method())
        if own.labels or self.background_values is None:
            return own.background_values
        return [*self.background_values, *(own.background_values or ())]

    @property
    def ignored_values(self) -> tuple[int, ...]:
        return () if self.ignore_label is None else tuple(as_list(self.ignore_label))

    def thresholds_of(self, method: str) -> tuple[float | None, dict[str, float]]:
        """The threshold of a method's predictions, and those that single labels have instead."""
        general, by_label = None, dict[str, float]()
        for given in (self.threshold, self.methods.get(method, Method()).threshold):
            if isinstance(given, dict):
                by_label |= given
            elif given is not None:
                general, by_label = given, {}
        return general, by_label

    @property
    def thresholds(self) -> dict[str, float | dict[str, float]]:
        """Those that are set, by their dotted keys."""
        of_methods = {f"methods.{name}.threshold": method.threshold for name, method in self.methods.items()}
        given = {"threshold": self.threshold, **of_methods}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def optional_labels(self) -> list[str]:
        """Those of `labels` that get rows only if some file holds them."""
        return list(self.labels or ()) if self.labels_as_found is True else self.labels_as_found or []

    def selected_metrics(self, *, soft: bool) -> list[str]:
        """Names of the metrics to report, for inputs with or without probability maps."""
        return registry.select(self.metrics, soft=soft, instances=self.instances)

    def with_implied_pvee(self) -> Self:
        """A gate on PVEE asks for it, and so does a metric that has no other scoring."""
        scorings: list[str] = [gate.scoring for gate in self.gates]
        scorings += [registry.METRICS[name].plain_scoring for name in self.selected_metrics(soft=True)]
        if "pvee" in self.model_fields_set or "pvee" not in scorings:
            return self
        return self.model_copy(update={"pvee": PveeOptions()})

    def requests(self, metrics: list[str]) -> list[Request]:
        """What these metrics ask of each family that is to compare two segmentations."""
        return [request for request in self._due(metrics) if not request.family.measures_one]

    @property
    def measuring(self) -> list[Request]:
        """What is asked of each prediction on its own. Most studies need none of that."""
        is_needed = self.references == "optional" or self.repeats
        return [request for request in self._due([]) if is_needed and request.family.measures_one]

    @property
    def agreement_metrics(self) -> list[str]:
        """By which methods are compared with each other: Dice, and the judged metrics of outlines alone."""
        chosen = self.selected_metrics(soft=False)
        judged = [name for name in self.audit.metrics or () if name in chosen]
        judged = judged or registry.fit_to_judge(registry.leading(chosen))[:2]
        return [
            name
            for name, metric in registry.METRICS.items()
            if (name in judged or (name == "dice" and not self.instances))
            and metric.plain_scoring == "strict"
            and not any(request.reads_image for request in self.requests([name]))
        ]

    @property
    def observer_metrics(self) -> list[str]:
        """By which methods are compared with each rater: the same, and those of gates against the raters."""
        gated = [gate.metric for gate in self.gates if gate.against == RATERS]
        return list(dict.fromkeys([*self.agreement_metrics, *self.strict_metrics(gated)]))

    @staticmethod
    def strict_metrics(names: list[str]) -> list[str]:
        return [name for name in names if registry.METRICS[name].plain_scoring == "strict"]

    def _due(self, metrics: list[str]) -> list[Request]:
        requests = (
            family.request(metrics, dict(self), self.instances) for family in registry.FAMILIES.values()
        )
        return [request for request in requests if request.is_due]

    def scoring(self) -> dict[str, Any]:
        """The settings that can change a number, and the methods' titles, which a merge carries along."""
        return self.model_dump(mode="json", exclude=NEUTRAL)

    @model_validator(mode="before")
    @classmethod
    def _with_sections(cls, given: Any) -> Any:
        """Whatever is not a field must be a family's section."""
        if not isinstance(given, Mapping):
            return given
        kinds = tuple(kind for section, kind in registry.OPTIONS.items() if section not in cls.model_fields)
        sections = _sections_model(kinds).model_validate(
            {k: v for k, v in given.items() if k not in cls.model_fields}
        )
        return {**given, **dict(sections)}

    @field_validator("metrics")
    @classmethod
    def _known_metrics(cls, names: list[str] | None) -> list[str] | None:
        if names is None:
            return None
        words = [part.strip() for name in names for part in name.split(",") if part.strip()]
        names = [name for word in words for name in meanings(word)]
        known = registry.choices()
        if unknown := [name for name in names or [""] if name not in known]:
            faults = " ".join(
                f"'{name}' is no metric or family.{did_you_mean(name, known)}" for name in unknown
            )
            raise ValueError(f"{faults} `cohort-eval metrics` lists them")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [*self._faults_of_names(), *_faults_of_values("labels", self.labels, self.ignored_values)]
        for name, method in self.methods.items():
            faults += _faults_of_values(f"methods.{name}.labels", method.labels, ())
        faults += self._faults_of_background()
        if self.instances:
            faults += self._faults_of_instances()
        if self.fuzzy.reference == "posterior" and self.consensus.method != "staple":
            faults.append("fuzzy.reference 'posterior' needs consensus.method 'staple'; or use 'mean'")
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def is_label(self, name: str) -> bool:
        """Under `labels: embedded` any name may be one."""
        if self.labels:
            return name in self.labels
        return is_value_name(name) or (self.labels_as_found is True and name not in (ALL, *self.groups))

    def named_in_options(self) -> list[str]:
        """The labels and groups that the families' options name."""
        sections = (getattr(self, section).structures() for section in registry.OPTIONS)
        return [name for keys in sections for names in keys.values() for name in names]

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
        uses = {
            **{f"groups.{name}": members for name, members in self.groups.items()},
            **{
                f"methods.{name}.labels": [label for label in m.labels or {} if label not in self.groups]
                for name, m in self.methods.items()
            },
            **{
                key: [name for name in given if name not in self.groups]
                for key, given in self.thresholds.items()
                if isinstance(given, dict) and self.labels  # otherwise the maps' files may name the labels
            },
            "labels_as_found": self.optional_labels,
            "pvee.background_as": [self.pvee.background_as] if self.pvee.background_as else [],
            **{
                f"{section}.{key}": [name for name in names if name not in self.groups]
                for section in registry.OPTIONS
                for key, names in getattr(self, section).structures().items()
            },
            "probability.frames": [name for name in frames if name not in (BACKGROUND, *self.groups)],
        }
        for key, names in uses.items():
            for name in names:
                if not self.is_label(name):
                    hint = did_you_mean(name, self.labels) if self.labels else NAME_IT
                    yield f"{key}: '{name}' is not a label of the study.{hint}"

    def _faults_of_background(self) -> Iterator[str]:
        sections = {"": (self.labels, self.background_values)}
        sections |= {
            f"methods.{n}.": (self.labels_of(n), m.background_values) for n, m in self.methods.items()
        }
        for key, (labels, background) in sections.items():
            if background and not labels:
                yield f"{key}background_values needs 'labels', to say what the other values are"
            for name, values in (labels or {}).items():
                for value in (value for value in background or () if value in values):
                    yield f"{key}background_values: {value} is also '{name}'; choose one"

    def _faults_of_instances(self) -> Iterator[str]:
        for key in self.thresholds:
            yield f"{key} makes one mask of a volume, so leave out either it or instances"
        if self.round_labels:
            yield "arbitrary ids have nothing between them, so leave out either round_labels or instances"
        if self.labels or self.groups or any(method.labels for method in self.methods.values()):
            yield "with instances: true the ids are arbitrary, so leave out labels and groups"
        apt = [
            family.name for family in registry.FAMILIES.values() if family.takes_instances and family.scorings
        ]
        for name in self.metrics or []:
            if name != ALL and not registry.family_of(name).takes_instances:
                yield f"with instances: true only {' and '.join(apt)} metrics apply, not '{name}'"
            elif name in registry.METRICS and not registry.METRICS[name].takes_instances:
                yield f"with instances: true there is no '{name}', which is of masks. Use panoptic_quality"


@cache
def _sections_model(kinds: tuple[type[Options], ...]) -> type[Model]:
    fields: dict[str, Any] = {kind.section: (kind, Field(default_factory=kind)) for kind in kinds}
    return create_model("Sections", __base__=Model, **fields)


def _faults_of_values(key: str, labels: LabelValues | None, ignored: tuple[int, ...]) -> Iterator[str]:
    owners: dict[int | str, str] = {}
    for name, values in (labels or {}).items():
        for value in values:
            if value in ignored:
                yield f"{key}: {value} is both '{name}' and the ignore_label; choose one"
            owner = owners.setdefault(plain_name(value) if isinstance(value, str) else value, name)
            if owner != name:
                yield (
                    f"{key}: {value} belongs to both '{owner}' and '{name}'. "
                    "Labels cannot overlap; make the larger one a group"
                )
