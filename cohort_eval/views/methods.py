"""Tables under the methods' display names."""

import pandas as pd

Names = dict[str, str]  # as `shown_names` gives them


def named(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    columns = [column for column in ("method", "other") if column in table]
    titles = {name: title for name, title in names.items() if name != title}
    if not titles:
        return table
    return table.assign(**{column: [titles.get(name, name) for name in table[column]] for column in columns})


def in_order(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(names)}
    return table.sort_values("method", key=lambda methods: methods.map(places), kind="stable")
