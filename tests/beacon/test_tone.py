import math

import numpy as np
import pytest
import soundfile

from beacon_fw.waveform import make_loop
from host_tools.devices.tone import write_tone
from host_tools.errors import TonetrailError, TonetrailWarning
from tests.support.beacon_sound import audible_peak, ideal_sound


def test_any_length_and_frequency_gives_the_specified_sound_with_no_click(tonetrail, tmp_path):
    tonetrail("tone", "--frequency", 17250.5, "--seconds", 6.1, "-o", tmp_path / "a.wav")
    sound, rate_hz = soundfile.read(tmp_path / "a.wav")
    assert (rate_hz, sound.shape) == (48000, (292800,))
    assert np.abs(sound - 0.25 * ideal_sound(17250.5, len(sound)))[2400:-2400].max() < 1e-4
    assert audible_peak(sound) < 0.02 * 0.25  # The pulses' own edges leave 0.012.


def test_a_file_to_repeat_is_what_a_board_plays_for_that_beacon_of_the_site(tonetrail, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text('[[beacon]]\nname = "door"\nfrequency_hz = 18248\npulses = false\n')
    tonetrail("tone", "--site", site, "--name", "door", "--seconds", 0.5, "--loop", "-o", tmp_path / "a.wav")
    sound, _ = soundfile.read(tmp_path / "a.wav", dtype="int16")
    assert np.abs(sound - np.tile(make_loop(18248, 0.25, pulses=False), 2)).max() <= 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequency_hz": 17.248}, "in hertz"),
        ({"frequency_hz": 30000}, "outside"),
        ({"frequency_hz": math.nan}, "outside"),
        ({"seconds": 0}, "above 0"),
        ({"seconds": math.inf}, "above 0"),
        ({"volume": 50}, "share of full scale"),
        ({"seconds": 1.1, "repeatable": True}, "would click"),
        ({"frequency_hz": 17250, "repeatable": True}, "would click"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(tmp_path, changes, cause):
    with pytest.raises(TonetrailError, match=cause):
        write_tone(tmp_path / "a.wav", **{"frequency_hz": 17248, "seconds": 1, "volume": 0.2, **changes})
    assert not list(tmp_path.iterdir())


def test_an_audible_carrier_brings_a_warning(tmp_path):
    with pytest.warns(TonetrailWarning, match="Many people hear"):
        write_tone(tmp_path / "a.wav", 1724, 1, 0.2)


def test_an_interruption_leaves_no_file(tmp_path):
    def interrupt(stage, share):
        if share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_tone(tmp_path / "a.wav", 17248, 60, 0.2, progress=interrupt)
    assert not list(tmp_path.iterdir())
