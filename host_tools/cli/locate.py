"""`tonetrail locate`."""

from typing import Annotated

import typer

from host_tools.cli import options
from host_tools.cli.console import progress_display, say


def command(
    recording: options.Recording,
    output: options.Output,
    site: options.OptionalSiteFile = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="live, or a paper's.")] = None,
    wrist: options.Wrist = None,
) -> None:
    """Turn a recording into a track.

    Example: tonetrail locate walk.mcap --site site.toml -o track.csv
    """
    from host_tools.recordings.load import load_features, load_site
    from host_tools.recordings.track_file import write_track
    from host_tools.solving.methods import locate

    known = load_site(recording, site)
    with progress_display() as progress:
        features = load_features(recording, known, wrist=wrist, progress=progress)
        track = locate(features, known, method, progress)
    write_track(track, output)
    say(f"Wrote {len(track)} positions to {output}.")
