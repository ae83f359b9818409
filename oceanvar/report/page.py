"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence

import jinja2

from oceanvar.report.bootstrap import LEAST_CYCLES
from oceanvar.report.drawing import Plate
from oceanvar.report.tables import Scores, Table, runs_table
from oceanvar.report.verdict import headline


def page(scores: Scores, sections: Mapping[str, Sequence[Plate | Table]]) -> str:
    """Sections with nothing in them are left out."""
    shown = {
        title: kept
        for title, parts in sections.items()
        if (kept := [part for part in parts if isinstance(part, Plate) or part.rows])
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("oceanvar.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "headline": headline}
    template = environment.get_template("page.html")
    return template.render(scores=scores, sections=shown, runs=runs_table(scores), least_cycles=LEAST_CYCLES)
