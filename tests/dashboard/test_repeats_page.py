from ..audit.test_repeats import awkward
from .test_pages import box_of, charts, checked, follow, start, text  # noqa: F401


def test_the_page_shows_one_method_and_label_at_a_time(start):  # noqa: F811
    app = follow(start(awkward), "./repeats?method=sound")
    plot, offsets = charts(app)
    assert [trace["name"] for trace in plot["data"]][:1] == ["9 changes in 7 subjects"]
    assert offsets["layout"]["yaxis"]["ticktext"] == ["a (7)", "b (7)"]
    checked(box_of(app, "Label, highest CV first").select("2").run())
    assert [trace["name"] for trace in charts(app)[0]["data"]] == ["5 changes in 3 subjects"]
    assert not charts(follow(app, "./repeats?method=constant")) and "ignores the scan" in text(app)
