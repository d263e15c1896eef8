"""What a topic gives to the results folder, the terminal, the report, the dashboard and `export`."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from ...audit.model import Audit
from ..blocks import Block
from ..paper import PaperTable


class Topic(NamedTuple):
    name: str  # for `export --table`
    title: str
    applies: Callable[[Audit], bool]  # the functions below are called only if it does
    files: Mapping[str, Callable[[Audit], pd.DataFrame]]  # by name, without `.csv`
    sentences: Callable[[Audit], Iterable[str]]  # what was found, or what it would take. They name no subject
    blocks: Callable[[Audit], Iterable[Block]]  # `summary` prints the tables among them
    paper_table: Callable[[Audit], PaperTable | None] = lambda audit: None
    conventions: Callable[[Audit], Iterable[str]] = lambda audit: ()  # how its numbers were made
