import numpy as np
import pytest

from tests.support.tones import SOUND_M_S, heard, hiss, times, tone

T = times(4)


def errors_m(pulses, range_m):
    sent_s = pulses.t_s - np.interp(pulses.t_s, T, range_m + 0 * T) / SOUND_M_S
    return SOUND_M_S * ((sent_s - 0.16 + 0.125) % 0.25 - 0.125)


@pytest.mark.parametrize("range_m", np.arange(0.5, 86, 7.13))
def test_one_arrival_a_period_wherever_in_it_they_fall(range_m):
    pulses = heard(tone(T, 18248, range_m) + hiss(T, -70), 18248).pulses
    assert len(pulses) >= 12
    np.testing.assert_allclose(np.diff(pulses.t_s), 0.25, atol=0.001)
    assert np.abs(errors_m(pulses, range_m)).max() < 0.12


def test_arrivals_follow_a_swinging_wrist():
    range_m = 8 - 1.2 * T + 0.2 * np.sin(2 * np.pi * 0.9 * T)
    pulses = heard(tone(T, 18248, range_m) + hiss(T, -60), 18248).pulses
    assert len(pulses) >= 12
    assert np.abs(errors_m(pulses, range_m)).max() < 0.2


@pytest.mark.parametrize("detour_m", [3.0, 4.505, 6.01])
def test_the_direct_sound_wins_over_a_stronger_echo(detour_m):
    pulses = heard(tone(T, 18248, 4) + tone(T, 18248, 4 + detour_m, dbfs=-37) + hiss(T, -70), 18248).pulses
    assert len(pulses) >= 10
    error_m = np.abs(errors_m(pulses, 4))
    assert np.median(error_m) < 0.15 and error_m.max() < 0.5


def test_a_plain_tone_with_clatter_has_no_pulses():
    clatter = hiss(T, -35, seed=1) * (T % 0.25 < 0.005)
    assert len(heard(tone(T, 18248, pulses=False) + clatter + hiss(T, -70), 18248).pulses) == 0
