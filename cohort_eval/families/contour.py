from .family import Family, Request
from .metric import Metrics


def _tallies(request: Request) -> list:
    return []


FAMILY = Family(Metrics("contour"), version=1, tallies=_tallies, is_enabled=lambda request: False)
