"""Division as the metrics define it."""

import math


def ratio(numerator: float, denominator: float) -> float:
    """0/0 is NaN, and anything else over 0 is infinite. Integers of any size divide exactly."""
    if denominator:
        return numerator / denominator
    return math.copysign(math.inf, numerator) if numerator else math.nan
