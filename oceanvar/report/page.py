"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from oceanvar.report.bootstrap import LEAST_CYCLES
from oceanvar.report.drawing import Plate
from oceanvar.report.tables import Scores, Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 78rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
p, li, figcaption { max-width: 52rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 3rem }
nav a { margin-right: 1.2rem; color: #0072b2; white-space: nowrap }
figure { margin: 2rem 0 }
img { max-width: 100%; height: auto }
details { margin: 1rem 0; overflow-x: auto }
summary { font-weight: 600; cursor: pointer }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; margin-top: .4rem }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #555 }
tr.first td { border-top: 1px solid #ddd }
.words { text-align: left }
.warnings { background: #fdecea; border-left: 4px solid #d55e00; padding: .6rem 1rem; margin-bottom: 1rem }
.warnings ul { margin: .3rem 0 }
.notes { background: #fff6e0; padding: .6rem 2rem }
"""
_MOST_OPEN_ROWS = 70


def page(scores: Scores, sections: Mapping[str, Sequence[Plate | Table]]) -> str:
    """Sections with nothing in them are left out."""
    shown = {
        title: kept
        for title, parts in sections.items()
        if (kept := [part for part in parts if isinstance(part, Plate) or part.rows])
    }
    names = escape(", ".join(run["name"] for run in scores["runs"]))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">',
        f"<title>oceanvar: {names}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>oceanvar report: {names}</h1>",
        *_warnings(scores),
        "<nav>" + " ".join(f'<a href="#part-{n}">{title}</a>' for n, title in enumerate(shown)) + "</nav>",
        *_introduction(scores),
    ]
    for n, (title, parts) in enumerate(shown.items()):
        lines.append(f'<h2 id="part-{n}">{title}</h2>')
        lines += [_figure(part) if isinstance(part, Plate) else _table(part) for part in parts]
    return "\n".join([*lines, "</body>\n</html>\n"])


def _warnings(scores: Scores) -> Iterator[str]:
    items = []
    for each in scores["warnings"]:
        run = f"{each['run']}, " if len(scores["runs"]) > 1 else ""
        first, *others = each["cycles"]
        when = f"{first[:16]}, and likewise in {len(others)} later cycle(s)" if others else first[:16]
        items.append(f"<li>{escape(each['text'])} <i>({escape(run + when)})</i></li>")
    if items:
        yield f'<section class="warnings"><b>Warnings</b><ul>{"".join(items)}</ul></section>'


def _introduction(scores: Scores) -> Iterator[str]:
    cycles, runs = scores["cycles"], scores["runs"]
    text = (
        f"{len(cycles)} cycle(s) of {scores['window_days']:g} day(s), which start from {cycles[0][:16]} to "
        f"{cycles[-1][:16]}. All scores are the control member's."
    )
    if runs[0]["truth"]:
        text += " Against the truth, the end error is that of the forecast from the analysis, at the window's end."
    if scores["skipped_cycles"]:
        text += f" The {scores['skipped_cycles']} cycle(s) before them are skipped."
    if len(runs) > 1:
        text += (
            f" The baseline is {scores['baseline']}, and a negative change is a smaller error than its own. "
            + "Runs are compared on the observations that all of them accepted. "
            * scores["common_observations"]
            + "Intervals are 95%, from a paired block bootstrap of cycles. With fewer than "
            f"{LEAST_CYCLES} cycles it resamples regions, which says nothing of other dates."
        )
    yield f"<p>{escape(text)}</p>"
    rows = [
        [
            run["name"],
            *((run["variances"], run["tensor"]) if run["assimilate"] else ["free run"] * 2),
            str(run["members"]),
        ]
        for run in runs
    ]
    yield _table(Table("Runs", ["Run", "Variances", "Tensor", "Perturbed members"], rows, 3))
    if scores["notes"]:
        yield '<ul class="notes">' + "".join(f"<li>{escape(note)}</li>" for note in scores["notes"]) + "</ul>"


def _figure(plate: Plate) -> str:
    title, data = escape(plate.title), base64.b64encode(plate.png).decode()
    return (
        f'<figure id="{plate.name}"><figcaption><b>{title}.</b> {escape(plate.caption)}</figcaption>\n'
        f'<img alt="{title}" src="data:image/png;base64,{data}"></figure>'
    )


def _table(table: Table) -> str:
    def cells(tag: str, row: list[str]) -> str:
        opening = [f'<{tag} class="words">'] * table.labels + [f"<{tag}>"] * (len(row) - table.labels)
        return "".join(f"{start}{escape(cell)}</{tag}>" for start, cell in zip(opening, row, strict=True))

    lines, above = [f"<tr>{cells('th', table.header)}</tr>"], None
    for row in table.rows:
        same = row[0] == above
        lines.append(
            ("<tr>" if same else '<tr class="first">')
            + cells("td", ["" if same else row[0], *row[1:]])
            + "</tr>"
        )
        above = row[0]
    state = " open" if len(table.rows) <= _MOST_OPEN_ROWS and "Cycle" not in table.header else ""
    body = "\n".join(lines)
    return f"<details{state}><summary>{escape(table.title)}</summary><table>\n{body}\n</table></details>"
