"""Instance volumes: splits against merges, and the segments that contribute most."""

import pandas as pd

from cohort_eval.audit import words
from cohort_eval.views import overview, tables
from cohort_eval.views.cases.segments import named_part
from cohort_eval.views.figures import cohort_figures

from .. import widgets
from ..view import View

_MOST_SEGMENTS = 500
_SEGMENT = ["case", "kind", "segment"]
_VERBS = {"merge": "joins ", "split": "cut into "}
_KINDS = (
    "A split is a reference segment that was cut into predicted ones; a merge is a predicted segment that "
    "joins reference ones. The parts are those others, by id and share."
)


def show(view: View) -> None:
    results = view.audit.results
    if pair := overview.split_and_merge(view.audit):
        widgets.heading(
            "Splits against merges", "A point per case; each ring is one SD around a method's mean."
        )
        x, y = (view.scores(metric=metric) for metric in pair)
        titles = words.metric_title(results, pair[0]), words.metric_title(results, pair[1])
        figure = cohort_figures.two_measures(x, y, titles, view.audit.names)
        widgets.chart(figure, "split-merge", f"{titles[1]} against {titles[0]}", view.link)
    else:
        widgets.note("Add vi_split and vi_merge to the study's metrics to see splits against merges.")
    show_segments(view)


def show_segments(view: View, case: int | None = None) -> None:
    """Of one case, or of all those of the chosen method."""
    table = view.detail("segments", method=view.method, case=case)
    if table.empty:
        return
    keys = view.audit.results.keys
    table = table.sort_values("vi", ascending=False).join(_largest_parts(view, case), on=_SEGMENT)
    table = table.set_index("case")[[*keys, "kind", "segment", "voxels", "parts", "vi", "largest parts"]]
    rows = table.head(_MOST_SEGMENTS)
    shown = tables.rounded(rows.fillna({"largest parts": ""})).drop(columns="method")
    shown = shown.rename(columns={"vi": words.metric_title(view.audit.results, "vi")})
    is_older = table["largest parts"].isna().any()
    advice = (
        " An earlier release did not store the parts: open a segment, or run the study again."
        if is_older
        else ""
    )
    widgets.heading(f"Segments that contribute most, {view.method_name}", _KINDS + advice)
    sides = ["prediction" if kind == "merge" else "reference" for kind in rows["kind"]]
    opens = view.links(rows, side=sides, segment=rows["segment"].tolist())
    widgets.table(shown, "segments", table, opens, ignores="scoring")


def _largest_parts(view: View, case: int | None) -> pd.Series:
    """By segment, such as 'joins 12 (60%), 7 (38%)'."""
    parts = view.detail("segment_parts", method=view.method, case=case)
    parts = parts[(parts["share"] >= 0.01) | (parts.groupby(_SEGMENT).cumcount() < 2)]
    names = pd.Series(map(named_part, parts["part"], parts["share"]), parts.index, object)
    listed = names.groupby([parts[key] for key in _SEGMENT]).agg(", ".join)
    return (listed.index.get_level_values("kind").map(_VERBS) + listed).rename("largest parts")
