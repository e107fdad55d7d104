"""The one clock: the count of audio samples."""

from beacon_fw.waveform import SAMPLE_RATE_HZ

BLOCK_SAMPLES = 1536  # 32 ms
TICK_SAMPLES = 64  # each beacon's band is sampled at 750 Hz, one tick a sample
BLOCK_TICKS = BLOCK_SAMPLES // TICK_SAMPLES
TICK_RATE_HZ = SAMPLE_RATE_HZ // TICK_SAMPLES

# Sample counts wrap every 3.1 hours, so that the sum of two is still a small integer on the board.
SAMPLE_MASK = (1 << 29) - 1
_HALF_WRAP = 1 << 28


def samples_between(later: int, earlier: int) -> int:
    """The signed difference of two wrapping sample counts."""
    return ((((later - earlier) & SAMPLE_MASK) + _HALF_WRAP) & SAMPLE_MASK) - _HALF_WRAP
