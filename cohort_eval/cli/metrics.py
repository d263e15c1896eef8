import click

from . import options
from .output import print_table


@click.command()
@options.output_format
def command(format: str) -> None:
    """List the metrics: what each detects, and which way is better."""
    from ..families.registry import METRICS

    rows = [(m.name, m.family, m.unit, m.range, m.better, m.detects, m.citation) for m in METRICS.values()]
    columns = ["name", "family", "unit", "range", "better", "detects", "citation"]
    if format != "table":
        print_table(columns, rows, format)
        return
    for family in dict.fromkeys(row[1] for row in rows):
        shown = [(row[0], *row[2:6]) for row in rows if row[1] == family]
        print_table([columns[0], *columns[2:6]], shown, title=family)
