"""cohort-eval summary"""

from typing import TYPE_CHECKING

import click

from ..errors import StudyError, did_you_mean
from ..names import WHOLE
from .output import print_line, print_table, say

if TYPE_CHECKING:
    import pandas as pd

    from ..audit.model import Audit

_MOST_FINDINGS = 15


@click.command("summary")
@click.argument("folder", metavar="DIR")
@click.option("--by", metavar="COVARIATE", help="Summarise by site, session or another covariate too.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="table: the leading metrics, verdict, findings and gates. csv, json: the summary of every metric.",
)
def command(folder: str, by: str | None, form: str) -> None:
    """Print the audit of a results folder.

    Exits with status 3 if an acceptance gate fails.
    """
    from .. import open_results
    from ..audit.model import Audit
    from ..audit.summary import name_groups, summarise
    from ..views.overview import cautions

    audit = Audit(open_results(folder))
    if by is not None and by not in audit.covariates:
        raise StudyError(f"The study has no covariate '{by}'.{did_you_mean(by, audit.covariates)}")
    if form == "table":
        _print_audit(audit, by)
    else:
        by = by or audit.site
        _print(name_groups(summarise(audit.scores, audit.settings, by), by), form=form)
    for caution in cautions(audit):
        say(caution)
    if audit.gates_failed:
        say("An acceptance gate failed.")
        raise click.exceptions.Exit(3)


def _print_audit(audit: "Audit", by: str | None) -> None:
    from ..audit import words
    from ..audit.summary import name_groups, summarise
    from ..views import overview, tables, verdict

    counts = ", ".join(f"{name.lower()} {n:,}" for name, n in overview.counts(audit).items())
    print_line(f"{overview.title(audit.results)}\n{counts.capitalize()}\n")
    for metric in audit.judged_metrics or audit.metrics[:1]:
        table = summarise(audit.plain([metric]), audit.settings, by)
        table = table[(table["group"] != "") == bool(by)]
        shown = name_groups(tables.summary(table, "method", "group", "label"), by)
        _print(shown, words.metric_title(audit.results, metric))
    pooled = audit.ranking[(audit.ranking["metric"] == "") & (audit.ranking["group"] == "")]
    if len(pooled):
        _print(tables.ranking(pooled), "Ranking")
    if paragraph := overview.overall_verdict(audit):
        _print(verdict.table(audit), "Each pair of methods: method minus other")
        print_line(paragraph + "\n")
    if len(found := audit.detection):
        found = found[(found["group"] == "") & (found["region"] == WHOLE)]
        _print(tables.detection(found, "method", "label", "criterion"), "Objects, pooled over scans")
    if audit.has("histograms"):
        _print(tables.rounded(overview.thresholds(audit)), "Best thresholds for the cohort")
    findings = audit.findings
    print_line("Findings, worst first" if len(findings) else "No findings.")
    for finding in findings.head(_MOST_FINDINGS).itertuples():
        print_line(f"- {finding.kind}: {finding.message}")
    if len(findings) > _MOST_FINDINGS:
        print_line(f"findings.csv has {len(findings) - _MOST_FINDINGS:,} more.")
    if len(audit.gates):
        print_line("")
        _print(overview.gate_verdicts(audit), "Acceptance gates")


def _print(table: "pd.DataFrame", title: str | None = None, form: str = "table") -> None:
    print_table(list(table.columns), list(table.itertuples(index=False, name=None)), format=form, title=title)
