"""A figure or a table with its words, as the report, the dashboard and the terminal show it."""

from typing import NamedTuple

import pandas as pd

from .figures import charts


class Block(NamedTuple):
    title: str
    content: charts.Figure | pd.DataFrame
    note: str = ""
    rows: int = 0  # of the whole table, if this is only its head
    exact: pd.DataFrame | None = None  # the table before it was rounded
    shows_scans: bool = False  # single ones, as rows or as points, which an anonymous report leaves out
