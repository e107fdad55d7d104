"""Any recording, as packets or as decoded features: where every command starts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beacon_fw.waveform import SAMPLE_RATE_HZ
from host_tools.errors import TonetrailError
from host_tools.features import Features
from host_tools.progress import Progress, silent
from host_tools.recordings.audio import Audio
from host_tools.recordings.recording import open_recording
from host_tools.recordings.site_file import parse_site, read_site, read_site_text
from host_tools.recordings.truth import read_truth
from host_tools.site import Site

__all__ = ["load_features", "load_packets", "load_site", "open_recording", "read_imu", "read_truth"]

Carriers = Site | Sequence[float] | None


def read_imu(path: Path) -> np.ndarray:
    return open_recording(path).imu()


def load_site(path: Path, site_path: Path | None) -> Site:
    """The site file if one is named; else the one that the recording carries."""
    if site_path is not None:
        return read_site(site_path)
    if _is_trial(path):
        from host_tools.recordings.trial_file import read_trial

        if text := read_trial(path, quiet=True).site_text:
            return parse_site(text, f"the site in {path}")
    elif file := open_recording(path).file("site", [".toml"]):
        return parse_site(read_site_text(file), str(file))
    raise TonetrailError(f"{path} has no site file in it. Name one with --site.")


def load_packets(
    path: Path,
    carriers: Carriers,
    *,
    wrist: str | None = None,
    needs_imu: bool = True,
    progress: Progress = silent,
    **link: Any,
) -> Iterator[bytes]:
    from host_tools.recordings.replay import make_packets

    if _is_trial(path):
        from host_tools.recordings.trial_file import read_trial

        return iter(read_trial(path).wrist(wrist).packets)
    recording = open_recording(path)
    wanted = [b.frequency_hz for b in carriers.beacons] if isinstance(carriers, Site) else carriers
    imu = recording.motion(with_audio=wanted is not None).samples if needs_imu else None
    audio = None if wanted is None else _watched(recording.audio(wanted), progress)
    return make_packets(audio, imu, wanted or [], **link)


def load_features(path: Path, carriers: Carriers, **options: Any) -> Features:
    from host_tools.recordings.decoder import decode

    if _is_trial(path):
        from host_tools.recordings.trial_file import read_trial

        return read_trial(path).wrist(options.get("wrist")).features()
    return decode(load_packets(path, carriers, **options))


def _is_trial(path: Path) -> bool:
    return Path(path).suffix.lower() == ".mcap"


def _watched(audio: Audio, progress: Progress) -> Iterator[np.ndarray]:
    done_s = 0.0
    for block in audio.blocks():
        yield block
        done_s += len(block) / SAMPLE_RATE_HZ
        progress("Listening", min(1.0, done_s / audio.duration_s))
