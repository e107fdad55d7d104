"""The fast renderer, held to the physics worked out the slow way."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from beacon_fw import waveform
from benchmarks.simulator import of_folder, of_scene
from host_tools.simulation import wrist
from host_tools.simulation.families import make_scene
from host_tools.simulation.microphone import audio_blocks
from host_tools.simulation.motion import Pose
from host_tools.simulation.propagation import ENVELOPE_RATE_HZ, Listener, Paths
from host_tools.simulation.room import Room, air_loss_db_m, speaker_gain
from host_tools.simulation.shadow import shadow_gain
from host_tools.site import sound_speed_m_s

RATE = waveform.SAMPLE_RATE_HZ


class Gliding:
    """Level, along x, at a steady speed."""

    def __init__(self, start_m, speed_m_s, duration_s=1.0):
        self.start_m, self.speed_m_s, self.duration_s = start_m, speed_m_s, duration_s

    def pose(self, t_s):
        position_m = self.start_m + np.outer(t_s, [self.speed_m_s, 0, 0])
        return Pose(position_m, np.tile(np.eye(3), (len(t_s), 1, 1)), position_m + [-0.35, 0, 0.55])


def alone(seconds=5, **speaker):
    scene = make_scene("room", 2, beacons=1, seconds=seconds)
    speakers = (replace(scene.speakers[0], clock_swing_ppm=0, **speaker),)
    return replace(scene, speakers=speakers, shadows=False, clatter_per_s=0, noise_dbfs=-200)


def above_16_khz(audio):
    spectrum = np.fft.rfft(audio * np.hanning(len(audio)))
    return np.fft.irfft(spectrum * (np.fft.rfftfreq(len(audio), 1 / RATE) > 16000))


@pytest.mark.parametrize(("pulses", "worst_db"), [(False, -60), (True, -30)])
def test_the_direct_sound_is_the_waveform_delayed_by_the_range_to_the_microphone(pulses, worst_db):
    scene = replace(alone(pulses=pulses, clock_ppm=370, frequency_hz=19001.3, level_dbfs=-10), echoes=False)
    speaker = scene.speakers[0]
    t_s = np.arange(5 * RATE) / RATE
    pose = scene.motion.pose(t_s)
    to_microphone = pose.position_m + pose.rotation @ [0.012, 0, 0.004] - speaker.position_m
    range_m = np.linalg.norm(to_microphone, axis=1)
    sent_s = (t_s - range_m / sound_speed_m_s(scene.temperature_c)) * (1 + 370e-6) + speaker.clock_start_s
    theta = np.array([waveform.modulation_rad(n) for n in np.rint(sent_s * RATE).astype(int)]) * pulses
    air_db = air_loss_db_m(19001.3, scene.temperature_c, scene.humidity_percent) * range_m
    gain = 10 ** ((-10 - air_db) / 20) / range_m * speaker_gain(to_microphone @ speaker.aim / range_m)
    expected = gain * np.cos(2 * np.pi * 19001.3 * sent_s + theta)

    assert np.ptp(range_m) > 0.1  # several wavelengths
    wrong = above_16_khz(wrist.audio(scene) - expected)
    assert 20 * np.log10(wrong.std() / above_16_khz(expected).std()) < worst_db


def test_air_loss_matches_the_standards_table():
    # ISO 9613-2, table 2, at 20 C and 70%: 22.9 and 76.6 dB/km in the octaves at 4 and 8 kHz.
    assert air_loss_db_m(3981, 20, 70) == pytest.approx(0.0229, rel=0.01)
    assert air_loss_db_m(7943, 20, 70) == pytest.approx(0.0766, rel=0.01)
    assert air_loss_db_m(19000, 20, 50) == pytest.approx(0.48, abs=0.01)


def test_images_mirror_the_source_and_its_aim():
    images = Room((1, 0, 0), (11, 7, 3), mirrored=0.5).images(np.array([2.0, 3, 2]), np.array([1.0, 0, 0]), 2)
    found = {
        tuple(p): (aim[0], g) for p, aim, g in zip(images.position_m, images.aim, images.gain, strict=True)
    }
    assert tuple(images.position_m[0]) == (2, 3, 2)
    assert len(found) == 25
    assert found[0, 3, 2] == found[20, 3, 2] == (-1, 0.5)
    assert found[2, 3, -2] == found[2, 3, 4] == (1, 0.5)
    assert found[22, 3, 2] == (1, 0.25)


@pytest.mark.parametrize(
    ("towards", "face", "loss_db"),
    [
        ((0, 1, 0), (0, 1, 0), 0),
        ((1, 0, 0), (-1, 0, 0), 10),
        ((0, -1, 0), (0, -1, 0), 20),
        ((0, -1, 0), (0, 1, 0), 30),
        ((0, -0.2, 0.98), (0, 0, 1), 0),  # over the head
    ],
)
def test_the_arm_and_the_torso_cast_their_shadows(towards, face, loss_db):
    to_torso_m = np.array([[0], [-0.3], [0.7]])
    gain = shadow_gain(np.reshape(towards, (3, 1, 1)), np.reshape(face, (3, 1)), to_torso_m)
    assert -20 * np.log10(gain.item()) == pytest.approx(loss_db, abs=0.3)


def envelope(scene, motion, first_sample=0, tail_only=False):
    scene = replace(scene, motion=motion)
    paths = Paths(scene, scene.speakers[0], np.random.default_rng(0))
    if tail_only:
        paths.images.gain[:] = 0
    return paths.envelope(Listener.during(scene, first_sample, 1500), scene.speakers[0].frequency_hz)


def test_the_sound_field_belongs_to_the_place_not_to_the_time():
    scene = alone(pulses=False, clock_ppm=0)
    out = envelope(scene, Gliding([3, 3, 1], 1.0))
    back = envelope(scene, Gliding([5, 3, 1], -1.0), first_sample=1500)
    assert np.abs(out[1:] - back[:0:-1]).max() < 0.01 * np.abs(out).mean()
    assert np.abs(out).std() > 0.2 * np.abs(out).mean()


def test_the_tail_comes_from_all_round():
    tail = envelope(alone(pulses=False, clock_ppm=0), Gliding([3, 3, 1], 2.0), tail_only=True)
    power = np.abs(np.fft.fft(tail * np.hanning(1500))) ** 2
    shift = np.fft.fftfreq(1500, 1 / ENVELOPE_RATE_HZ) / (2.0 * 17248 / 345)
    quarters = np.histogram(shift, [-1.04, -0.5, 0, 0.5, 1.04], weights=power / power.sum())[0]
    assert quarters.sum() > 0.999
    assert quarters.min() > 0.1


def test_echoes_smear_the_pulses():
    scene, still = alone(clock_ppm=0), Gliding([4, 3, 1], 0.0)

    def changing_share(sound):
        return np.mean(np.abs(np.diff(sound)) > 0.01 * np.abs(sound).mean())

    assert changing_share(envelope(replace(scene, echoes=False), still)) == pytest.approx(21 / 250, abs=0.02)
    assert changing_share(envelope(scene, still)) > 0.4


def test_a_restarted_beacon_is_silent_and_then_begins_a_new_period():
    scene = replace(alone(silent_s=(0.1, 0.4), clock_ppm=0), echoes=False)
    sound = envelope(scene, Gliding(scene.speakers[0].position_m + [1, 0, 0], 0.0))
    t_s = np.arange(1500) / ENVELOPE_RATE_HZ - 1 / 345
    assert np.all(sound[(t_s > 0.101) & (t_s < 0.399)] == 0)
    after = t_s > 0.46
    turned = np.abs(np.angle(sound[after] / sound[after][0])) > 0.1
    assert t_s[after][turned.argmax()] == pytest.approx(0.4 + 0.16, abs=0.001)


def test_an_hour_is_rendered_a_block_at_a_time():
    tracemalloc.start()
    blocks = itertools.islice(audio_blocks(make_scene("lively", 1, beacons=2, seconds=3600)), 2)
    assert all(len(block) <= RATE for block in blocks)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 60e6  # its audio alone would be 690 MB


@pytest.fixture(scope="module")
def room_difficulty():
    return np.mean([of_scene(make_scene("room", seed)) for seed in (1, 2, 3)], 0)


def test_in_a_room_most_of_what_arrives_is_not_the_direct_sound(room_difficulty):
    direct_share, snr_db, speed_m_s = room_difficulty
    assert 0.1 < direct_share < 0.3
    assert 20 < snr_db < 30
    assert speed_m_s > 2


def test_a_room_is_no_easier_than_the_field_sets(room_difficulty, fieldset):
    direct_share, snr_db, _ = np.mean([of_folder(folder) for folder in fieldset.glob("room6-*")], 0)
    assert room_difficulty[0] <= direct_share
    assert room_difficulty[1] <= snr_db
