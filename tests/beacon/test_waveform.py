import math
import types

import numpy as np
import pytest

from beacon_fw import waveform
from tests.support.beacon_sound import ideal_sound


@pytest.mark.parametrize("frequency_hz", [17248, 20748])
def test_the_loop_is_the_specified_sound_across_its_seam(frequency_hz):
    twice = np.tile(waveform.make_loop(frequency_hz), 2)
    assert np.abs(twice - 32767 * ideal_sound(frequency_hz, 24000)).max() < 0.51


def test_without_pulses_it_is_a_plain_tone():
    loop = np.array(waveform.make_loop(18000, 0.5, pulses=False))
    assert np.abs(loop - 0.5 * 32767 * ideal_sound(18000, 12000, pulses=False)).max() < 0.51


def test_single_precision_costs_at_most_one_count(monkeypatch):
    exact = np.array(waveform.make_loop(20748))
    singles = types.SimpleNamespace(
        pi=np.float32(math.pi), sin=lambda x: np.sin(np.float32(x)), cos=lambda x: np.cos(np.float32(x))
    )
    monkeypatch.setattr(waveform, "math", singles)
    assert np.abs(np.array(waveform.make_loop(20748, np.float32(1))) - exact).max() <= 1


@pytest.mark.parametrize("arguments", [(17250,), (24000,), (0,), (17248, 1.5), (17248, math.nan)])
def test_a_loop_that_would_click_or_clip_is_refused(arguments):
    with pytest.raises(ValueError):
        waveform.make_loop(*arguments)
