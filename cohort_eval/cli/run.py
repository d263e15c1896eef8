import re
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from .. import storage
from ..engine import forkserver
from . import options
from .output import print_table, say
from .progress import Progress

if TYPE_CHECKING:
    from ..results.model import Results
    from ..study.cases import Study


def _shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+)/([1-9]\d*)", text)
    if not match or int(match[1]) > int(match[2]):
        raise click.BadParameter("write I/N, with I from 1 to N (or from 0 to N-1)")
    return int(match[1]), int(match[2])


@click.command()
@options.cases
@click.option(
    "--out", required=True, metavar="DIR", help="The results folder. Finished cases in it are reused."
)
@click.option("--force", is_flag=True, help="Compute finished cases again.")
@click.option("--shard", metavar="I/N", callback=_shard, help="Score one of N parts, for `merge` to join.")
@options.scoring
def command(out: str, force: bool, shard: tuple[int, int] | None, **given: Any) -> None:
    """Score a cohort, and audit the results."""
    if not given["scheduler"]:
        forkserver.start()
    from ..study.load import load_study

    study = load_study(given["study"], options.study_overrides(**given))
    raise click.exceptions.Exit(run(study, storage.resolve(out), force=force, shard=shard))


def run(study: "Study", out: str, force: bool = False, shard: tuple[int, int] | None = None) -> int:
    """Returns the exit status."""
    from ..engine.run import evaluated, shard_of

    for module in ("..results.files", "..views.files"):  # needed last, but the workers are not up yet
        import_module(module, __package__)

    for warning in study.warnings:
        say(f"Warning: {warning}")
    progress = Progress(shard_of(study.cases, *shard) if shard else study.cases)
    with (
        progress,
        evaluated(study, out, processes=True, force=force, shard=shard, report=progress) as results,
    ):
        progress.close()
        say(progress.summary())
        for warning in results.provenance["warnings"][len(study.warnings) :]:
            say(f"Warning: {warning}")
        return conclude(results, partial=shard is not None)


def conclude(results: "Results", partial: bool = False) -> int:
    """Write the audit, print the short table, and return the exit status. Gates judge whole cohorts only."""
    from ..views.files import write_audit
    from ..views.overview import gate_verdicts, headline

    audit, table = write_audit(results), headline(results)
    print_table(list(table.columns), table.itertuples(index=False, name=None), title=results.study["title"])
    if not partial:
        for gate in gate_verdicts(audit).itertuples():
            say(f"Gate {gate.result}: {gate.gate}. Misses: {gate.misses}.")
    if gates_failed := audit.gates_failed and not partial:
        for message in audit.findings.loc[audit.findings["kind"] == "gate", "message"]:
            say(message)
    say(
        f"Results are in {results.folder}"
        + (". Join the shards with `cohort-eval merge`." if partial else "")
    )
    return 3 if gates_failed else int(not results.cases["status"].isin(["ok", "excluded"]).all())
