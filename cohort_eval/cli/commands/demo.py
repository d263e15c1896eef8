from pathlib import Path

import click

from ... import storage
from ...errors import StudyError
from .. import options
from ..output import say
from .run import run


@click.command()
@click.argument("folder", metavar="[DIR]", default="cohort-eval-demo", type=click.Path(file_okay=False))
@options.overwrite
def command(folder: str, overwrite: bool) -> None:
    """Simulate a small multi-site cohort on real anatomy, and audit it."""
    from ...demo.cohort import write_cohort
    from ...engine.replacement import ANOTHER_STUDY, refusal
    from ...engine.resume.folder import claimed
    from ...results.files.store import earlier_results
    from ...study.load import load_study

    if storage.is_remote(out := storage.resolve(folder)):
        raise StudyError(f"{out}: the demo simulates its cohort on a disk. Give a local folder.")
    with storage.write_errors_explained(out), claimed(out):
        if not (overwrite or Path(out, "simulated").exists()) and earlier_results(out):
            raise refusal(out, ANOTHER_STUDY)
        say("Simulating a cohort. On purpose, one case each is damaged, missing, flipped and leaked.")
        say("Some scans have no reference. Of those, one prediction is cut short and one has swapped labels.")
        study = write_cohort(Path(out, "simulated"))
    run(load_study(study), out, overwrite)
