"""The options that `record`, `live` and `trial` share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from host_tools.errors import TonetrailError

if TYPE_CHECKING:
    from host_tools.viewing.floor_plan import FloorPlan

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8717

TrialFile = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The new trial file. Without it: trial-DATE-TIME.mcap."
    ),
]
Wrists = Annotated[
    list[str] | None,
    typer.Option(
        "--wrist", metavar="NAME", help="A wrist to use; repeat for several. Not needed for just one."
    ),
]
Replay = Annotated[
    list[Path] | None,
    typer.Option("--replay", metavar="REC", help="Play a recording in place of a wrist; repeat for several."),
]
Speed = Annotated[
    float, typer.Option("--speed", metavar="TIMES", help="The pace of --replay; 0 is as fast as possible.")
]
Seconds = Annotated[
    float | None, typer.Option("--seconds", metavar="N", help="Stop this long after the first packet.")
]
Points = Annotated[
    Path | None,
    typer.Option("--points", metavar="CSV", help="Known points to mark on the way: columns name, x and y."),
]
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
Host = Annotated[
    str,
    typer.Option(
        "--host",
        metavar="ADDRESS",
        help="Where to listen. 0.0.0.0 shows the map to everyone on your network.",
    ),
]
Port = Annotated[
    int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="The map's port; 0 picks a free one.")
]
Browser = Annotated[bool, typer.Option("--browser/--no-browser", help="Open the map in a browser.")]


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
    if not math.isfinite(x_m + y_m):
        raise TonetrailError(f"--plan-corner is {corner!r}. Give two numbers in metres, such as -0.5,-1.2.")

    from host_tools.viewing.floor_plan import read_floor_plan

    return read_floor_plan(path, width_m, (x_m, y_m))
