"""Site files, read and written."""

import tomllib
from pathlib import Path

import tomlkit

from host_tools.site import DEFAULT_TEMPERATURE_C, Beacon, Site


def parse_site(text: str, name: str = "the site") -> Site:
    table = tomllib.loads(text)
    beacons = tuple(
        Beacon(**{**b, "position": tuple(b["position"]) if "position" in b else None}) for b in table["beacon"]
    )
    return Site(beacons, table.get("temperature_c", DEFAULT_TEMPERATURE_C))


def read_site(path: Path) -> Site:
    return parse_site(Path(path).read_text(encoding="utf-8-sig"), str(path))


def format_site(site: Site) -> str:
    beacons = [{key: value for key, value in vars(b).items() if value is not None} for b in site.beacons]
    return tomlkit.dumps({"temperature_c": site.temperature_c, "beacon": beacons})


def with_positions(path: Path, site: Site) -> str:
    document = tomlkit.parse(Path(path).read_text(encoding="utf-8-sig"))
    for entry, beacon in zip(document["beacon"], site.beacons, strict=True):
        if beacon.position is not None:
            entry["position"] = [round(float(x), 3) for x in beacon.position]
        if beacon.position_sigma_m is not None:
            entry["position_sigma_m"] = round(float(beacon.position_sigma_m), 3)
    return tomlkit.dumps(document)
