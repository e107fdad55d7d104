"""Any recording, as packets or as decoded features."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.recordings.audio import open_audio
from host_tools.recordings.site_file import read_site
from host_tools.site import Site


def read_imu(path: Path) -> np.ndarray:
    return np.loadtxt(path / "imu.csv" if path.is_dir() else path, delimiter=",", skiprows=1)


def read_truth(path: Path) -> tuple[np.ndarray, np.ndarray]:
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    return rows[:, 0], rows[:, 1:4]


def load_site(path: Path, site_path: Path | None) -> Site:
    return read_site(site_path or path / "site.toml")


def load_packets(
    path: Path,
    carriers: Site | Sequence[float] | None,
    *,
    wrist: str | None = None,
    needs_imu: bool = True,
    progress: Progress = silent,
    **link: Any,
) -> Iterator[bytes]:
    from host_tools.recordings.replay import make_packets

    audio = None
    if carriers is not None:
        audio = open_audio(path / "audio.wav" if path.is_dir() else path).blocks()
    imu = read_imu(path) if needs_imu else None
    wanted = [b.frequency_hz for b in carriers.beacons] if isinstance(carriers, Site) else carriers
    return make_packets(audio, imu, wanted or [], **link)


def load_features(path: Path, carriers: Site | Sequence[float] | None, **options: Any) -> Features:
    from host_tools.recordings.decoder import decode

    return decode(load_packets(path, carriers, **options))
