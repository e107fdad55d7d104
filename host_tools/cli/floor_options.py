"""The options that describe the floor: its picture and its walls."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.errors import TonetrailError

if TYPE_CHECKING:
    from host_tools.viewing.floor_plan import FloorPlan

_FARTHEST_M = 1e8  # beyond any map grid

PlanOption = Annotated[
    Path | None,
    typer.Option("--plan", metavar="IMAGE", help="A picture of the floor, with x to the right and y up."),
]
PlanWidthOption = Annotated[
    float | None,
    typer.Option("--plan-width-m", metavar="M", help="How wide the whole picture is, in metres."),
]
PlanOriginOption = Annotated[
    str, typer.Option("--plan-corner", metavar="X,Y", help="Where its bottom left corner is, in metres.")
]
WallsOption = Annotated[
    str | None,
    typer.Option(
        "--walls",
        metavar="X0,Y0,X1,Y1",
        help="Two opposite corners of the floor, in metres. Without it: just round the beacons.",
    ),
]


def floor_plan(path: Path | None, width_m: float | None, corner: str = "0,0") -> "FloorPlan | None":
    if path is None:
        if width_m is not None or corner != "0,0":
            raise TonetrailError("--plan-width-m and --plan-corner place a picture. Name it with --plan.")
        return None
    if width_m is None:
        raise TonetrailError(f"{path} has no scale. Give the whole picture's width with --plan-width-m.")
    try:
        x_m, y_m = map(float, corner.split(","))
    except ValueError:
        x_m = y_m = math.nan
    if not math.hypot(x_m, y_m) < _FARTHEST_M:
        raise TonetrailError(f"--plan-corner is {corner!r}. Give two numbers in metres, such as -0.5,-1.2.")

    from host_tools.viewing.floor_plan import read_floor_plan

    return read_floor_plan(path, width_m, (x_m, y_m))


def parse_walls(text: str | None) -> tuple[float, float, float, float] | None:
    if text is None:
        return None
    try:
        x0, y0, x1, y1 = map(float, text.split(","))
        if math.isfinite(x0 + y0 + x1 + y1):
            return x0, y0, x1, y1
    except ValueError:
        pass
    raise TonetrailError(f"--walls is {text!r}. Give four numbers in metres, such as 0,0,8.5,6.")
