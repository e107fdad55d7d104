"""Audio files, streamed at 48 kHz."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile


class Audio:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.duration_s = soundfile.info(path).duration

    def blocks(self) -> Iterator[np.ndarray]:
        samples, rate = soundfile.read(self.path, dtype="float32", always_2d=True)
        mono = samples[:, 0]
        if rate != 48000:
            from scipy.signal import resample_poly

            mono = resample_poly(mono, 48000, rate)
        for start in range(0, len(mono), 48000):
            yield mono[start : start + 48000]


def open_audio(path: Path) -> Audio:
    return Audio(path)


def read_audio(path: Path) -> np.ndarray:
    return np.concatenate(list(open_audio(path).blocks()))
