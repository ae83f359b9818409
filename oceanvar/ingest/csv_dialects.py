"""Two hydrographic text formats, rewritten as plain tables: WHP-Exchange and Ocean Data View's spreadsheet."""

import re

from oceanvar.ingest.csv_columns import Column
from oceanvar.ingest.csv_sheet import Sheet

_ODV_FLAGS = {"qf": "odv", "qv:odv": "odv", "qv:seadatanet": "seadatanet_qc", "qv:woce": "flag_w"}
_ODV_STATION = re.compile(r"cruise|station|type|yyyy.*|mon/day/yr|hh:mm|lon.*|lat.*")


def make_plain(sheet: Sheet) -> None:
    """Change `sheet` in place, if it is of either format."""
    names = [column.name for column in sheet.columns]
    if "ctdprs" in names:
        _from_whp_exchange(sheet)
    elif names[:2] == ["cruise", "station"] and "type" in names[:3]:
        _from_odv(sheet)


def _from_whp_exchange(sheet: Sheet) -> None:
    """Its DEPTH is the sea floor's, and a CTD file gives the station in lines above the header."""
    sheet.columns = [
        column._replace(name="bottom_depth") if column.name == "depth" else column for column in sheet.columns
    ]
    for line in sheet.preamble:
        if match := re.fullmatch(r"(EXPOCODE|DATE|TIME|LATITUDE|LONGITUDE) *= *(\S+)[\s,]*", line):
            width = len(sheet.columns)
            sheet.columns.append(Column.of(width, match[1]))
            sheet.rows = [[*row[:width], *[""] * (width - len(row)), match[2]] for row in sheet.rows]


def _from_odv(sheet: Sheet) -> None:
    """A flag follows its column, and a station is described only in its first row."""
    for number, column in enumerate(sheet.columns):
        if kind := next((kind for start, kind in _ODV_FLAGS.items() if column.name.startswith(start)), None):
            sheet.columns[number] = Column.of(number, f"{sheet.columns[number - 1].name}_{kind}")
        elif column.name.startswith("qv:"):
            sheet.columns[number] = Column.of(number, f"{sheet.columns[number - 1].name}_qc")
    sheet.columns[0] = sheet.columns[0]._replace(name="platform")
    described = [column.number for column in sheet.columns if _ODV_STATION.fullmatch(column.title.lower())]
    for above, row in zip(sheet.rows, sheet.rows[1:], strict=False):
        if len(row) > described[-1] < len(above) and not any(row[number] for number in described):
            for number in described:
                row[number] = above[number]
