"""HTML that the report and the dashboard share. Every value is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


@cache
def templates() -> Environment:
    loader = PackageLoader(__package__, "")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def part(name: str, *arguments: Any) -> str:
    """A macro of parts.html, rendered."""
    return str(getattr(templates().get_template("parts.html").module, name)(*arguments))


def style(name: str) -> str:
    environment = templates()
    assert environment.loader is not None
    return environment.loader.get_source(environment, name)[0]
