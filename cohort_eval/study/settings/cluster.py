"""Settings that say where the work runs. None of them changes a result."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from ...options import Model
from .values import as_switch


class Tls(Model):
    ca_file: str
    certificate: str
    key: str | None = None


class Adapt(Model):
    minimum: NonNegativeInt = 0
    maximum: PositiveInt


class Cluster(Model):
    kind: Literal["local", "slurm", "pbs", "sge", "lsf"] = "local"
    workers: PositiveInt | None = None
    memory: str | None = None  # per local worker
    scheduler: str | None = None
    scheduler_file: str | None = None
    tls: Tls | None = None
    adapt: Adapt | None = None
    # These reach the dask-jobqueue class unchecked, where the text 'no' would count as true.
    options: dict[str, Annotated[Any, BeforeValidator(as_switch)]] | None = None
    connect_seconds: PositiveFloat = 20
    wait_seconds: PositiveFloat | None = None

    @property
    def is_queue(self) -> bool:
        return self.kind != "local"

    @property
    def is_elsewhere(self) -> bool:
        return bool(self.is_queue or self.scheduler or self.scheduler_file)

    @property
    def patience(self) -> float:
        """Seconds to go without an answer of the scheduler, or without any worker that no queue starts."""
        return self.wait_seconds or 60

    @property
    def most_workers(self) -> int:
        """As far as these settings tell."""
        return self.adapt.maximum if self.adapt else self.workers or 0

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(map(bool, (self.is_queue, self.scheduler, self.scheduler_file))) > 1:
            raise ValueError("give only one of kind, scheduler and scheduler_file")
        if not self.is_queue and (self.adapt or self.options):
            raise ValueError("adapt and options are for a batch queue: set kind to slurm, pbs, sge or lsf")
        if self.tls and not self.is_elsewhere:
            raise ValueError("tls is for a scheduler or a batch queue; a local cluster stays on loopback")
        return self
