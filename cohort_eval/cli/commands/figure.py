from typing import Any

import click

from ...errors import StudyError
from ..output import say

_KINDS = (
    "scores",
    "sites",
    "differences",
    "ranking",
    "froc",
    "reliability",
    "bland-altman",
    "repeats",
    "estimates",
)
_FORMATS = ("svg", "pdf", "png")


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--out",
    metavar="FILE",
    default=".",
    help="An .svg, .pdf or .png file. In a folder, by default this one, the file is named after its title.",
)
@click.option("--format", "form", type=click.Choice(_FORMATS), help="By default that of --out, or else svg.")
@click.option("--kind", type=click.Choice(_KINDS), default="scores", show_default=True)
@click.option("--metric", metavar="NAME", help="By default the first that the audit judges by.")
@click.option("--method", metavar="NAME", multiple=True, help="Only this method. Repeat it for several.")
@click.option(
    "--label",
    metavar="NAME",
    multiple=True,
    help="Only this label, or 'mean' for the mean over labels. Repeat it for several.",
)
@click.option("--region", metavar="NAME", help="By default the whole volume.")
@click.option("--scoring", type=click.Choice(["strict", "pvee", "fuzzy"]), help="By default the plain one.")
@click.option("--site", metavar="NAME", help="Only the scans of this site.")
@click.option(
    "--where",
    metavar="COVARIATE=LEVEL",
    multiple=True,
    help="Only scans at this level. Repeat it for several.",
)
@click.option("--by", metavar="COVARIATE", help="For --kind sites: group by this instead of the site.")
@click.option(
    "--criterion", type=click.Choice(["hit", "match"]), help="For --kind froc: when a lesion is found."
)
@click.option(
    "--columns",
    type=click.IntRange(1, 2),
    default=1,
    help="The width: one column (85 mm, the default) or two (175 mm).",
)
@click.option("--font", metavar="NAME", default="DejaVu Sans", help="An installed font, such as Arial.")
def command(
    folder: str, out: str, form: str | None, kind: str, columns: int, font: str, **options: Any
) -> None:
    """Draw a figure for a paper, as SVG, PDF or PNG.

    Prints where the figure is.
    """
    from ... import open_results, storage
    from ...audit.model import Audit
    from ...publishing import publishing
    from ...views.captions import file_name
    from ...views.overview import cautions
    from ...views.printed.choice import Choice
    from ...views.printed.kinds import KINDS, figure_of
    from ...views.printed.layout import printed

    heeded = KINDS[kind].options.split()
    if idle := [f"--{name}" for name, value in options.items() if value and name not in heeded]:
        raise click.UsageError(
            f"--kind {kind} takes no {' or '.join(idle)}. It takes --{', --'.join(heeded)}."
        )
    target = storage.resolve(out)
    is_folder = out.endswith(("/", "\\")) or storage.is_folder(target)
    form = (form or "svg") if is_folder else _format_of(out, form)
    audit = Audit(open_results(folder))
    try:
        figure, title = figure_of(kind, Choice(audit, **options))
    except StudyError as error:
        raise StudyError(f"{folder}: {error}") from error
    drawn = printed(figure, title, form, columns, font)
    target = storage.join(target, f"{file_name(title)}.{form}") if is_folder else target
    with publishing(target) as publication:
        publication.write(target, drawn.content)
    for caution in [*drawn.cautions, *cautions(audit)]:
        say(caution)
    click.echo(target)


def _format_of(out: str, asked: str | None) -> str:
    ending = out.rpartition(".")[2].lower()
    if ending not in _FORMATS:
        raise click.UsageError(f"--out {out}: end it with .svg, .pdf or .png, or with / for a folder.")
    if asked not in (None, ending):
        raise click.UsageError(f"--out {out} is no {asked} file. Leave out --format.")
    return ending
