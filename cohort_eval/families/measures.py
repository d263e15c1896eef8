"""What a prediction shows on its own, without a reference."""

from collections.abc import Iterator
from typing import Any

from .contract.family import Family, Request, Table
from .contract.metric import Metrics
from .contract.tallied import Tallied


def _measures(tallied: Tallied, request: Request) -> Iterator[tuple[Any, ...]]:
    for target in () if request.instances else tallied.structures():
        yield target.name, target.confusion().prediction_volume


FAMILY = Family(
    Metrics("measures"),
    version=1,
    tallies=lambda request: [],
    tables=(Table("measures", {"label": str, "volume": float}, _measures),),
    measures_one=True,
)
