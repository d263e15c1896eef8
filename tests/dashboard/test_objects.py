"""Objects that overlap without a match, in lists and links."""

import pytest

from ..audit import studies
from .test_pages import box_of, checked, pages, scene, start, text, visit  # noqa: F401


def test_partial_objects_have_their_own_list_whatever_finds_one(start):  # noqa: F811
    app = visit(start(studies.lesions, label="spot"), "Detection")
    checked(box_of(app, "List").select("partial").run())
    for criterion in ("hit", "match"):
        listed = checked(box_of(app, "Found by").select(criterion).run()).dataframe[1].value
        assert listed[["subject", "side"]].to_numpy().tolist() == [["s2", "reference"], ["s2", "prediction"]]
        assert listed["dice"].iloc[0] == pytest.approx(0.5) and "These are" not in text(app)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("partial-2", "partial object 2, of 18.0 mm³"),
        ("missed-2", "partial object 2, of 18.0 mm³"),
        ("partial-prediction-2", "partial prediction 2, of 6.00 mm³"),
        ("spurious-2", "partial prediction 2, of 6.00 mm³"),
    ],
)
def test_a_link_opens_a_partial_object_by_either_name(start, name, said):  # noqa: F811
    link = {"subject": "s2", "method": "a", "label": "spot", "object": name}
    app = start(studies.lesions, pages(start(studies.lesions))["Case"], **link)
    assert scene(app)["mark"] and said in text(app)
    assert "matched object 1" in text(checked(box_of(app, "Object").select("matched-1").run()))
