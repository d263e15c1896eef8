"""cohort-eval report"""

import click


@click.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Write the report of a results folder again.

    The audit's tables are written too. Prints where the report is.
    """
    from .. import open_results, storage
    from ..errors import RunError
    from ..views.files import REPORT, write_audit

    results = open_results(folder)
    try:
        write_audit(results)
    except OSError as error:
        raise RunError(f"The report cannot be written to {folder}: {error.strerror or error}.") from error
    click.echo(storage.join(results.folder or folder, REPORT))
