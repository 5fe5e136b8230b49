"""One HTML page that needs no other file and no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import plotly.graph_objects as go
from jinja2 import Environment
from plotly.offline import get_plotlyjs

from botorch_sparsekg._cli.output import tell, write_page
from botorch_sparsekg._cli.summary import readings
from botorch_sparsekg._tables.reading import Table


@dataclass(frozen=True)
class Section:
    """A heading and a caption, above a table (header first), a figure or both."""

    title: str
    caption: str
    table: Sequence[Sequence[str]] = ()
    figure: go.Figure | None = None


def write_report(
    path: Path, title: str, findings: Sequence[str], sections: Sequence[Section], table: Table
) -> None:
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(
        title=title,
        findings=findings,
        sections=sections,
        readings=readings(table),
        notes=table.notes,
        plotly=get_plotlyjs() if any(section.figure for section in sections) else "",
    )
    write_page(path, page)
    tell(f"Report: {path}")
