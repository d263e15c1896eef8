"""Tables of text as Streamlit's grid must get them to sort their numbers as numbers."""

import math
import sys

import pandas as pd
from pandas.io.formats.style import Styler

from cohort_eval.views.sorting import plain_numbers, sort_keys

_MOST_STYLED = 3000  # cells; a Styler takes a second over 30,000
_NAMES = ("subject", "session", "method", "other", "site", "label", "rater", "id", "partner", "segment")
pd.set_option("styler.render.max_elements", sys.maxsize)


def sortable(table: pd.DataFrame) -> pd.DataFrame | Styler:
    """Columns of text that start with numbers become those numbers, and are shown as the text.

    A large table shows its plain numbers as they are, without trailing zeros, and sorts names as text.
    """
    table, texts, is_large = table.reset_index(drop=True), {}, table.size > _MOST_STYLED
    infinite = []  # their number does not tell which text they have
    for name, column in list(table.items()):
        if pd.api.types.is_numeric_dtype(column) or (is_large and name in _NAMES):
            continue
        cells = column.fillna("").astype(str)
        distinct = cells.unique().tolist()
        if name in _NAMES and len(set(map(len, distinct))) == 1:  # such as 007, which sort well as text
            continue
        if is_large and (numbers := plain_numbers(distinct)):
            table[name] = cells.map(numbers).astype(float)
        elif keys := sort_keys(distinct):
            table[name] = cells.map(keys).astype(float)
            texts[name] = {key: text for text, key in keys.items()}.get
            infinite += [(text, (cells == text, [name])) for text, key in keys.items() if math.isinf(key)]
    if not texts:
        return table
    styled = table.style.format(dict.fromkeys(table, str) | texts, na_rep="–")
    for text, place in infinite:
        styled.format(lambda _, text=text: text, subset=place)
    return styled
