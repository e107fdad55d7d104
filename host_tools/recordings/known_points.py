"""Known points: named places on the floor, which a wearer marks in passing."""

import csv
import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from host_tools.errors import TonetrailError, warn
from host_tools.recordings import limits
from host_tools.recordings.cells import parse_number
from host_tools.recordings.files import existing_file
from host_tools.recordings.headings import METRES, Heading, parse_heading
from host_tools.recordings.text import Lines, quoted

MAX_LINES = 1000
_NAME_HEADINGS = ("name", "point", "pointname", "label", "id")


@dataclass(frozen=True)
class KnownPoint:
    name: str
    position_m: tuple[float, float]


def read_known_points(path: Path) -> list[KnownPoint]:
    """A table with the columns name, x and y, in the order in which the points will be passed."""
    text = Lines(existing_file(path, "table of points"), limits.TABLE_LINE_CHARACTERS)
    lines = list(islice(text, MAX_LINES + 1))
    if text.first_legacy_line is not None:
        warn(f"{path} is not Unicode, so its names may be misspelt. Save it as UTF-8.")
    if len(lines) > MAX_LINES:
        raise TonetrailError(f"{path} has over {MAX_LINES} lines, the limit. List only the points to mark.")
    header_line, separator, headings, columns = _find_header(path, lines)
    scales = [METRES.get(headings[column].unit or "m") for column in columns[1:]]
    if None in scales or bool(headings[columns[1]].unit) != bool(headings[columns[2]].unit):
        raise TonetrailError(
            f"{path}: give both x and y a unit of m, cm, mm, ft or in, or neither for metres."
        )
    rows = {
        number: _cells(line, separator) for number, line in enumerate(lines[header_line:], header_line + 1)
    }
    rows = {
        number: row
        for number, row in rows.items()
        if any(row) and not (row[0].startswith("#") and not any(row[1:]))
    }
    numbers = "".join(row[column] for row in rows.values() for column in columns[1:] if column < len(row))
    decimal_mark = "," if numbers.count(",") > numbers.count(".") else "."
    points: dict[str, KnownPoint] = {}
    for number, row in rows.items():
        where = f"{path}, line {number}"
        if len(row) <= max(columns) or any(row[len(headings) :]) or not row[columns[0]]:
            raise TonetrailError(
                f"{where} does not fit the header. Give a name, x and y, with decimal points."
            )
        name = " ".join(row[columns[0]].split())
        x_m, y_m = (
            _coordinate(row[column], decimal_mark, where) * (scale or 1)
            for column, scale in zip(columns[1:], scales, strict=True)
        )
        if name in points:
            raise TonetrailError(f"{where} repeats the name {quoted(name)}. Give each point its own.")
        points[name] = KnownPoint(name, (x_m, y_m))
    if not points:
        raise TonetrailError(f"{path} has a header but no points. Add a line like 'door,1.5,0.5'.")
    return list(points.values())


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[Heading], list[int]]:
    """Its line, its separator, its headings, and the columns of the name, x and y."""
    for number, line in enumerate(lines, 1):
        for separator in "\t;,|":
            headings = [parse_heading(cell) for cell in _cells(line.rstrip(f"{separator}\n"), separator)]
            found = [
                [column for column, heading in enumerate(headings) if heading.name in wanted]
                for wanted in (_NAME_HEADINGS, ("x",), ("y",))
            ]
            if all(found) and len(found[1]) == len(found[2]) == 1:
                name = min(found[0], key=lambda column: _NAME_HEADINGS.index(headings[column].name))
                return number, separator, headings, [name, found[1][0], found[2][0]]
    raise TonetrailError(f"{path} has no header with one name, x and y. Put 'name,x,y' above the points.")


def _cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _coordinate(cell: str, decimal_mark: str, where: str) -> float:
    try:
        value = parse_number(cell, decimal_mark)
    except ValueError as why:
        raise TonetrailError(f"{where}: {quoted(cell)} {why}.") from None
    if not math.isfinite(value):
        raise TonetrailError(f"{where}: {quoted(cell)} is not a place. Give x and y as numbers.")
    return value
