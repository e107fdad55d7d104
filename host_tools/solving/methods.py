"""Chooses the method behind `locate`."""

from dataclasses import replace

from host_tools.errors import TonetrailError
from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.site import Site
from host_tools.solving.tracker.live import LiveTracker
from host_tools.solving.tracker.smoother import smooth
from host_tools.track import Track


def locate(features: Features, site: Site, method: str | None = None, progress: Progress = silent) -> Track:
    site = replace(site, beacons=tuple(beacon for beacon in site.beacons if beacon.position))
    track = LiveTracker(site).update(features) if method == "live" else smooth(features, site, progress)
    if not len(track):
        raise TonetrailError("No fix.")
    return track
