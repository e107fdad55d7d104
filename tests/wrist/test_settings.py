import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tools.devices.boards import load_board
from receiver_fw.wrist import control
from receiver_fw.wrist.settings import FALLBACK_BOARD, Settings
from tests.support.virtual_wrist.rig import KEY, Rig, streaming
from tests.support.virtual_wrist.runtimes import flashed_files

FLASHED = flashed_files("left", KEY)


def test_the_files_of_version_1_still_open():
    settings = Settings(b"\0\0", f"{Path(__file__).parents[1]}/samples/wrist_v1/")
    assert (settings.health, settings.name, settings.key) == ("ok", "Küche links", KEY)
    assert settings.board["imu"]["axes"] == ["+y", "-x", "+z"]


def test_the_fallback_is_the_recommended_board():
    recommended = load_board("xiao-wrist").data
    assert all(table.items() <= recommended[name].items() for name, table in FALLBACK_BOARD.items())


@pytest.mark.parametrize("name", ["settings.json", "board.json"])
@pytest.mark.parametrize(
    "content",
    [None, b"", b"\xff" * 300, b"[]", b'{"format": 1}', b'{"format": 2, "name": "x"}', b"[" * 9000],
    ids=lambda content: repr(content)[:20],
)
def test_a_damaged_file_is_survived_and_reported(name, content):
    rig = streaming(files={name: content})
    assert rig.flags() == control.LISTENING | control.SETTINGS_LOST
    assert rig.settings.name == ("wrist-BEEF" if name == "settings.json" else "left")
    rig.stream(0.5)
    assert len(rig.features().imu)


@given(st.sampled_from(sorted(FLASHED)), st.data())
def test_no_cut_or_changed_byte_keeps_the_wrist_from_starting(name, data):
    content = bytearray(FLASHED[name])
    at = data.draw(st.integers(0, len(content) - 1))
    content[at : data.draw(st.sampled_from([at + 1, None]))] = data.draw(st.binary(max_size=1))
    assert Rig(files={name: bytes(content)}).radio.advert


@given(st.data(), st.sampled_from([None, True, -1, 27, 99, 1.5, "x", "", [], [[]], {}, {"a": 1}]))
def test_no_wrong_value_in_the_board_file_reaches_a_driver(data, value):
    board = load_board("xiao-wrist").data
    table = board[data.draw(st.sampled_from(["led", "microphone", "imu", "speaker"]))]
    table[data.draw(st.sampled_from(sorted(table)))] = value
    rig = streaming(carriers_hz=[], files={"board.json": json.dumps(board).encode()})
    assert (rig.board.ports[0].pins, rig.board.bus.pins) == ((7, 8, 9), (5, 6))
