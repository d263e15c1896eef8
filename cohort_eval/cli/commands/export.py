import sys
from typing import TYPE_CHECKING

import click

from ...errors import StudyError, did_you_mean, listed
from ...names import WHOLE
from ..output import say

if TYPE_CHECKING:
    from ...audit.model import Audit
    from ...views.paper import PaperTable

_SCORES = "scores"


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--format", "form", type=click.Choice(["markdown", "latex", "csv"]), default="markdown")
@click.option("--table", metavar="NAME", help="Only this table, such as scores, estimates or repeats.")
@click.option("--metrics", metavar="A,B", help="By default those that the audit judges by.")
@click.option("--statistic", type=click.Choice(["median", "mean"]), default="median", show_default=True)
@click.option("--region", default=WHOLE, show_default=True)
@click.option("--scoring", type=click.Choice(["strict", "pvee", "fuzzy"]), help="By default the plain one.")
def command(
    folder: str,
    form: str,
    table: str | None,
    metrics: str | None,
    statistic: str,
    region: str,
    scoring: str | None,
) -> None:
    """Print a paper's table of methods and labels, and any further tables that the study has."""
    from ... import open_results
    from ...audit.model import Audit
    from ...views import paper
    from ...views.overview import cautions

    audit = Audit(open_results(folder))
    if metrics or scoring or region != WHOLE:
        if table not in (None, _SCORES):
            raise click.UsageError(f"--metrics, --region and --scoring are for --table {_SCORES} only.")
        table = _SCORES
    tables = {} if table == _SCORES else _topic_tables(audit, folder, table)
    if table == _SCORES or (table is None and (audit.metrics or not tables)):
        tables = {_SCORES: _scores(audit, folder, metrics, statistic, region, scoring)} | tables
    notes = []
    if form == "csv":  # it has no place for a caption or for a second table
        first, *others = tables
        tables, notes = {first: tables[first]}, [tables[first].caption]
        if others:
            notes.append(f"The study has further tables. Choose with --table: {listed(others)}.")
    sys.stdout.write("\n".join(map(paper.FORMATS[form], tables.values())))
    for note in [*notes, *cautions(audit)]:
        say(note)


def _topic_tables(audit: "Audit", folder: str, wanted: str | None) -> dict[str, "PaperTable"]:
    from ...views.topics.registry import topics_of

    topics = {topic.name: topic for topic in topics_of(audit)}
    tables = {name: table for name, topic in topics.items() if (table := topic.paper_table(audit))}
    if wanted is None:
        return tables
    if wanted in tables:
        return {wanted: tables[wanted]}
    if wanted in topics:
        why = " ".join(topics[wanted].sentences(audit))
        raise StudyError(f"{folder}: the results have no table '{wanted}'. {why}")
    known = [_SCORES, *tables] if audit.metrics else list(tables)
    raise StudyError(f"{folder}: the results have no table '{wanted}'. They have {listed(known) or 'none'}.")


def _scores(
    audit: "Audit", folder: str, metrics: str | None, statistic: str, region: str, scoring: str | None
) -> "PaperTable":
    from ...audit.misses import is_unreferenced
    from ...families.catalogue.aliases import meanings
    from ...views import paper
    from ...views.lesions import is_lesion_study

    if audit.scores.cases.empty and is_unreferenced(audit.results.cases).any():
        raise StudyError(
            f"{folder}: no scan has a reference, so there are no scores for a table. "
            "`cohort-eval sample` draws the scans to outline."
        )
    if not audit.metrics:
        if not audit.scores.unscored().all():
            raise StudyError(f"{folder}: every reference and prediction is empty, so there is no table.")
        raise StudyError(f"{folder}: no case was scored, so there is no table. cases.csv says why.")
    names = [] if metrics else audit.judged_metrics or audit.metrics[:1]
    for word in metrics.split(",") if metrics else ():
        if not (meant := [name for name in meanings(word.strip()) if name in audit.metrics]):
            hint = did_you_mean(word, audit.metrics) or f" They have {listed(audit.metrics)}."
            raise StudyError(f"{folder}: the results have no metric '{word}'.{hint}")
        names += meant
    if region not in (regions := audit.scores.series["region"].unique().tolist()):
        raise StudyError(f"{folder}: the results have no region '{region}'. They have {listed(regions)}.")
    if scoring == "pvee" and not audit.results.settings.pvee.enabled:
        raise StudyError(f"{folder}: has no PVEE scores. Run the study again with --set pvee=true.")
    scores = audit.scores.select(metric=names, region=region)
    scores = scores.columns(scores.series["scoring"].to_numpy() == (scoring or scores.trait("plain_scoring")))
    if lacking := [name for name in names if name not in set(scores.series["metric"])]:
        raise StudyError(
            f"{folder}: {listed(lacking)} has no {scoring or 'plain'} values in the region '{region}'. "
            "Choose another --scoring, --region or --metrics."
        )
    chosen = [] if region == WHOLE else [f"Within the region {region}."]
    chosen += [f"The scoring is {scoring}."] if scoring else []
    is_of_objects = bool(scores.trait("by_objects").any()) or (not metrics and is_lesion_study(audit))
    return paper.paper_table(
        audit, scores, statistic, " ".join(chosen), names, is_of_objects and scoring in (None, "strict")
    )
