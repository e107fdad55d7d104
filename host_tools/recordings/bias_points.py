"""Swadloon's earlier fixes beside the surveyed points where they were made: `x,y,true_x,true_y`."""

import csv
from itertools import islice
from pathlib import Path

import numpy as np

from host_tools.errors import TonetrailError
from host_tools.recordings import limits
from host_tools.recordings.cells import parse_number
from host_tools.recordings.files import existing_file
from host_tools.recordings.headings import squash
from host_tools.recordings.text import Lines

_COLUMNS = ("x", "y", "truex", "truey")
_MOST_LINES = 10_000
_THINNEST_M = 0.1


def read_bias_points(path: Path) -> np.ndarray:
    """Rows of a fix and its true place, each as x + iy in metres."""
    text = Lines(existing_file(path, "table of fixes"), limits.TABLE_LINE_CHARACTERS)
    lines = list(islice(text, _MOST_LINES + 1))
    if len(lines) > _MOST_LINES:
        raise TonetrailError(
            f"{path} has over {_MOST_LINES} lines, the limit. Give one row a surveyed point."
        )
    filled = [
        (number, line) for number, line in enumerate(lines, 1) if line.strip(" \t;,\r\n")[:1] not in ("", "#")
    ]
    header = filled[0][1] if filled else ""
    separator = max(",;\t", key=header.count)
    names = [squash(cell) for cell in _cells(header, separator)]
    if any(names.count(name) != 1 for name in _COLUMNS):
        raise TonetrailError(f"{path} must start with the header 'x,y,true_x,true_y', in metres. Add it.")
    rows = []
    for number, line in filled[1:]:
        cells = _cells(line, separator)
        try:
            wanted = [cells[names.index(name)] for name in _COLUMNS]
            rows.append([parse_number(cell, "," if "," in cell else ".") for cell in wanted])
        except (ValueError, IndexError):
            rows.append([np.nan] * len(_COLUMNS))
        if not np.isfinite(rows[-1]).all() or any(cells[len(names) :]):
            raise TonetrailError(
                f"{path}, line {number} does not fit the header. Give four numbers, in metres."
            )
    table = np.reshape(rows, (-1, 2, 2))
    if len(table) < 3 or np.linalg.svd(table[:, 1] - table[:, 1].mean(0), compute_uv=False)[1] < _THINNEST_M:
        raise TonetrailError(
            f"{path} needs three points or more, not on one line. Add some from across the site."
        )
    return table @ [1, 1j]


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line.rstrip("\r\n")], delimiter=separator), [])]
