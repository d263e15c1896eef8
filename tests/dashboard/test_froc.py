"""The page of lesions by confidence."""

from ..audit import studies
from .test_pages import box_of, charts, checked, start, text, visit  # noqa: F401


def test_the_curve_follows_the_criterion(start):  # noqa: F811
    app = visit(start(studies.lesions, label="spot"), "FROC")
    for criterion, found in {"hit": 10, "match": 9}.items():
        (chart,) = charts(checked(box_of(app, "Found by").select(criterion).run()))
        (curve,) = (trace for trace in chart["data"] if trace.get("name") == "a")
        assert curve["y"][-1] == found / 12
    assert "needs 5 subjects with a scan that has no lesion" in text(app)


def test_a_small_site_gets_no_curve(start):  # noqa: F811
    app = visit(start(studies.lesions, label="spot", site="NA"), "FROC")
    assert "needs 5 subjects with a lesion, and a has 3" in text(app) and not charts(app)
