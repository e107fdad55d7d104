import numpy as np
import pytest

from tests.support.tones import SOUND_M_S, heard, hiss, times, tone

T = times(4)
RAMP = np.clip(T - 1, 0, 1)


def range_error_m(carrier, range_m, ppm=0):
    phase = carrier.phase.between(0.8, np.inf)
    assert len(phase) > 100 and set(phase.lock) == {0}
    sent_s = phase.t_s + phase.cycles / carrier.frequency_hz
    true_s = (phase.t_s - np.interp(phase.t_s, T, range_m) / SOUND_M_S) * (1 + ppm * 1e-6)
    error_m = SOUND_M_S * (sent_s - true_s)
    return np.abs(error_m - np.median(error_m)).max()


@pytest.mark.parametrize("pulses", [False, True])
@pytest.mark.parametrize(("speed_m_s", "ppm"), [(4, -400), (-4, 400)])
def test_follows_four_metres_a_second_with_the_worst_clock(speed_m_s, ppm, pulses):
    range_m = 12 + np.cumsum(speed_m_s * RAMP) / 48000
    carrier = heard(tone(T, 20748, range_m, pulses=pulses, ppm=ppm) + hiss(T, -65), 20748)
    assert range_error_m(carrier, range_m, ppm) < 0.004  # a lost cycle is 16 mm
    doppler_hz = np.median(carrier.phase.between(2.5, 4).doppler_hz)
    assert doppler_hz == pytest.approx(20748 * (ppm * 1e-6 - speed_m_s / SOUND_M_S), abs=1.5)


def test_follows_a_hard_shake():
    range_m = 3 + 0.1 * RAMP * np.sin(2 * np.pi * 3 * T)
    assert range_error_m(heard(tone(T, 19248, range_m) + hiss(T, -65), 19248), range_m) < 0.003


def test_follows_a_faint_tone_beside_a_loud_one():
    range_m = 3 + 0.5 * RAMP * T
    sound = tone(T, 18248, range_m, -85) + tone(T, 18748, dbfs=-30, pulses=False) + hiss(T, -100)
    assert range_error_m(heard(sound, 18248), range_m) < 0.003


def test_follows_a_clipped_tone():
    range_m = 3 + 0.5 * RAMP * T
    assert range_error_m(heard(tone(T, 18248, range_m, dbfs=12), 18248), range_m) < 0.003


@pytest.mark.parametrize("frequency_hz", [1000, 17259.9, 18001.37, 23500])
def test_phase_is_that_of_the_sound_at_any_carrier(frequency_hz):
    phase = heard(0.1 * np.cos(2 * np.pi * (frequency_hz * T + 3 * T + 0.3)), frequency_hz).phase.between(
        1, 4
    )
    assert np.abs((phase.cycles - 3 * phase.t_s - 0.3 + 0.5) % 1 - 0.5).max() < 0.02
    assert set(phase.lock) == {0}


@pytest.mark.parametrize("speed_m_s", [-2.8, -1.2, 2.0, 2.8])
def test_acquires_a_tone_that_is_already_moving(speed_m_s):
    range_m = 12 + speed_m_s * T
    assert range_error_m(heard(tone(T, 19748, range_m) + hiss(T, -60), 19748), range_m) < 0.004


@pytest.mark.parametrize("speed_m_s", [-5.5, -4.07, -3.15, 3.15, 3.5, 4.07, 6.5])
def test_a_steady_tone_that_implies_a_run_is_no_beacon(speed_m_s):
    sound = tone(T, 19748, speed_m_s * T, pulses=False) + hiss(T, -90)
    assert (heard(sound, 19748).phase.lock == -1).all()


def test_a_foreign_tone_does_not_inherit_a_dead_beacons_lock():
    sound = tone(T, 19748) * (T < 1.5) + tone(T, 19982, dbfs=-45, pulses=False) + hiss(T, -80)
    phase = heard(sound, 19748).phase
    assert (phase.between(0.8, 1.4).lock == 0).all()
    assert (phase.between(1.7, 4).lock == -1).all()


@pytest.mark.parametrize(
    "sound",
    [
        0 * T,
        hiss(T, -50),
        tone(T, 19260, pulses=False) * np.exp(-(T % 1) / 0.15) + hiss(T, -90),
        tone(T, 19748),
    ],
    ids=["silence", "noise", "ringing", "neighbour"],
)
def test_no_lock_without_a_beacon(sound):
    carrier = heard(sound, 19248)
    assert len(carrier.phase) > 300 and (carrier.phase.lock == -1).all()
    assert len(carrier.pulses) == 0


def test_a_tone_that_comes_back_gets_a_new_lock_quickly():
    phase = heard(tone(T, 17248) * (np.abs(T - 2) > 0.25) + hiss(T, -70), 17248).phase
    assert set(phase.between(0.6, 1.65).lock) == {0}
    assert set(phase.between(1.85, 2.25).lock) == {-1}
    assert set(phase.between(2.5, 4).lock) == {1}


@pytest.mark.parametrize(("dbfs", "snr_db"), [(-10, 30), (-40, 20), (-70, 10)])
def test_level_and_signal_to_noise_ratio(dbfs, snr_db):
    phase = heard(tone(T, 17248, dbfs=dbfs) + hiss(T, dbfs - snr_db), 17248).phase.between(1.5, 4)
    assert np.median(phase.level_dbfs) == pytest.approx(dbfs, abs=1)
    assert np.median(phase.snr_db) == pytest.approx(snr_db, abs=3)
