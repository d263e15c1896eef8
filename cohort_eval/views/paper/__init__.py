"""The tables and the methods text of a paper."""

from typing import NamedTuple


class PaperTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    keys: int = 2  # so many cells of a row say what it is of, such as a metric and a label. Numbers follow
    filters: str = ""  # those in force. The caption has them too, but a CSV file has no caption
