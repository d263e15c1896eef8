"""Settings that say where the cases come from."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...options import Model
from .values import Names, as_list

DEFAULT_METHOD = "prediction"
KINDS = ("manifest", "folders", "patterns", "bids", "nnunet", "dicom")


def _by_method(value: Any) -> Any:
    return {DEFAULT_METHOD: value} if isinstance(value, str) else value


Location = Annotated[str, Field(min_length=1)]
Predictions = Annotated[dict[Location, Location], BeforeValidator(_by_method), Field(min_length=1)]
Codes = Annotated[list[str], BeforeValidator(as_list)]


class Folders(Model):
    reference: Location | None = None
    raters: dict[Location, Location] = Field(default_factory=dict)
    predictions: Predictions = Field(default_factory=dict)
    image: Location | None = None


class Bids(Model):
    reference: Location | None = None
    predictions: Predictions
    dataset: Location | None = None  # the raw dataset, for participants.tsv and the images


class Nnunet(Model):
    dataset: Location
    predictions: Predictions
    reference: Location | None = None
    probabilities: bool = False  # also score the .npz beside each prediction


class DicomChoice(Model):
    """Picks the objects that meet all that it gives. Patterns alone are for the series description."""

    description: Names | None = None
    file: Names | None = None
    modality: Literal["SEG", "RTSTRUCT"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _described(cls, given: Any) -> Any:
        return {"description": given} if isinstance(given, str | int | list) else given


class Dicom(Model):
    folder: Location | Annotated[dict[Location, Location], Field(min_length=1)]  # or one for each site
    reference: DicomChoice | None = None
    raters: dict[Location, DicomChoice] = Field(default_factory=dict)
    predictions: dict[Location, DicomChoice] = Field(default_factory=dict)
    subjects: Location | None = None

    @field_validator("predictions", mode="before")
    @classmethod
    def _one_method(cls, given: Any) -> Any:
        is_choice = not isinstance(given, dict) or (given and given.keys() <= DicomChoice.model_fields.keys())
        return {DEFAULT_METHOD: given} if is_choice else given


def missing_in(column: str, missing_values: Mapping[str, list[str]] | list[str]) -> list[str] | None:
    """None if nothing is said of this column."""
    return missing_values.get(column) if isinstance(missing_values, Mapping) else missing_values or None


class Sources(Model):
    manifest: Location | None = None
    folders: Folders | None = None
    patterns: dict[str, Location | dict[Location, Location]] | None = None
    bids: Bids | None = None
    nnunet: Nnunet | None = None
    dicom: Dicom | None = None
    covariates: Location | None = None
    site_column: Annotated[str, Field(min_length=1)] | None = None
    missing_values: dict[str, Codes] | Codes = Field(default_factory=list)  # by column, or for all
    exclude: Location | None = None
    table_encoding: str | None = None

    @field_validator("table_encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"'{name}' is no known encoding. Give one such as cp1252 or shift_jis") from None
        return name

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(given := [kind for kind in KINDS if getattr(self, kind) is not None]) > 1:
            raise ValueError(f"the cases come from both {' and '.join(given)}: give one source only")
        return self
