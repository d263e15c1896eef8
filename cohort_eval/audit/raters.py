"""How far each rater's outline agrees with the others of its scan."""

import pandas as pd


def with_the_others(pairs: pd.DataFrame) -> pd.DataFrame:
    """From rows of `agreement`: by case, label and rater, the mean `dice` with so many `others`."""
    pairs = pairs.dropna(subset="dice")
    both_ways = pd.concat([pairs, pairs.assign(rater=pairs["other"], other=pairs["rater"])])
    by_outline = both_ways.groupby(["case", "label", "rater"], sort=False)["dice"]
    return by_outline.agg(dice="mean", best="max", others="size").reset_index()
