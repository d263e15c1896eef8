from typing import Any

import click

from . import options
from .output import print_line, say


@click.command()
@options.cases
@click.option("--out", metavar="DIR", help="Also check that run could write here.")
@options.scoring
def command(out: str | None, **given: Any) -> None:
    """List every problem that the headers of a study's files show. Scores nothing."""
    from concurrent.futures import ThreadPoolExecutor

    from .. import storage
    from ..case.image import ImageUse
    from ..case.inputs import Headers
    from ..case.settings import CaseSettings
    from ..engine.folder import check_is_ours
    from ..study.load import inspect_study

    study, of_study = inspect_study(given["study"], options.study_overrides(**given))
    with of_study.noting():
        if out:
            check_is_ours(storage.resolve(out))
    warnings, faulty = dict.fromkeys(study.warnings), 0
    image = ImageUse.of(study.settings, study.settings.requests(study.metrics))
    with ThreadPoolExecutor(8) as readers:
        found = readers.map(
            lambda case: Headers.inspect(case, CaseSettings.of(study.settings, case.method), image),
            study.cases,
        )
        for case, (headers, problems) in zip(study.cases, found, strict=True):
            faulty += bool(problems)
            warnings |= dict.fromkeys(headers.notes if headers else [])
            for problem in problems:
                print_line(f"{case.name}: {problem}")
    for warning in warnings:
        print_line(f"Warning: {warning}")
    of_study.raise_errors()
    ready = len(study.cases) - faulty
    say(f"{ready} of {len(study.cases)} cases are ready to run. Their voxels were not read.")
    raise click.exceptions.Exit(int(bool(faulty)))
