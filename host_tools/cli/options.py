"""Arguments and options that several commands share, so that they read the same everywhere."""

from pathlib import Path
from typing import Annotated

import typer

Recording = Annotated[
    Path,
    typer.Argument(
        metavar="REC",
        show_default=False,
        help="A trial file (.mcap), a folder with audio.wav and imu.csv, a phone app's export "
        "(folder or zip), or one audio file or IMU table.",
    ),
]

SiteFile = Annotated[
    Path, typer.Option("--site", metavar="SITE", show_default=False, help="The site file: beacons and air.")
]

OptionalSiteFile = Annotated[
    Path | None,
    typer.Option(
        "--site",
        metavar="SITE",
        show_default=False,
        help="The site file. Without it: the one in the trial file, or site.toml in the recording's folder.",
    ),
]

Wrist = Annotated[
    str | None,
    typer.Option("--wrist", metavar="NAME", help="Which wrist to use, if the trial file holds several."),
]

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", show_default=False, help="The file to write.")
]

OptionalOutput = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="The file to write. Without it: standard output."),
]

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
