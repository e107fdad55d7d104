"""As much of an ESP32-S3's serial loader as the real esptool needs to erase and write it."""

import hashlib
import struct
import zlib

SYNC_START = b"\xc0\x00\x08\x24\x00"

_MEM_END, _SYNC, _WRITE_REG, _READ_REG = 0x06, 0x08, 0x09, 0x0A
_DEFLATE_BEGIN, _DEFLATE_DATA, _MD5, _SECURITY_INFO, _ERASE_FLASH = 0x10, 0x11, 0x13, 0x14, 0xD0

_CHIP_ID = 9
_SPI_DATA, _EIGHT_MB_FLASH_ID = 0x60002058, 0x1740EF
_RTC_WATCHDOG_CONFIG, _RTC_OPTION = 0x60008098, 0x6000812C


def make_image(chip_id=_CHIP_ID, program=b"not really MicroPython" * 40):
    """A file laid out as a release is: a bootloader, a partition table and a program."""

    def one_segment(data):
        header = struct.pack("<BBBBI4xH10x", 0xE9, 1, 2, 0x3F, 0x40380000, chip_id)
        return header + struct.pack("<II", 0x3FC90000, len(data)) + data + bytes(16)

    image = one_segment(bytes(64)).ljust(0x8000, b"\xff") + b"\xaa\x50"
    return image.ljust(0x10000, b"\xff") + one_segment(program)


class RomLoader:
    def __init__(self):
        self.erased = False
        self.flash = bytearray()
        self.reset = None
        """"watchdog" or "pin", once esptool has asked for one."""
        self._pending = b""
        self._inflater = None

    def receive(self, data):
        """The answer to these bytes from the host."""
        *frames, self._pending = (self._pending + data).split(b"\xc0")
        answers = []
        for frame in frames:
            frame = frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
            if len(frame) >= 8 and frame[0] == 0:
                answers += self._answer(frame[1], frame[8:])
        escaped = (answer.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") for answer in answers)
        return b"".join(b"\xc0" + answer + b"\xc0" for answer in escaped)

    def _answer(self, command, data):
        words = struct.unpack_from(f"<{min(len(data) // 4, 4)}I", data)
        value, result = 0, b""
        if command == _SYNC:
            value = 0x20120707
        elif command == _READ_REG and words[0] == _SPI_DATA:
            value = _EIGHT_MB_FLASH_ID
        elif command == _WRITE_REG and words[0] == _RTC_WATCHDOG_CONFIG and words[1] >> 31:
            self.reset = "watchdog"
        elif command == _WRITE_REG and words[0] == _RTC_OPTION:
            self.reset = "pin"  # esptool clears a flag here just before it pulses RTS, which a pty lacks.
        elif command == _SECURITY_INFO:
            result = struct.pack("<12xII", _CHIP_ID, 0)
        elif command == _ERASE_FLASH:
            self.erased = True
        elif command == _DEFLATE_BEGIN:
            self.flash, self._inflater = bytearray(b"\xff" * words[3]), zlib.decompressobj()
        elif command == _DEFLATE_DATA:
            self.flash += self._inflater.decompress(data[16:])
        elif command == _MD5:
            result = hashlib.md5(self.flash[words[0] : words[0] + words[1]]).digest()
        answer = struct.pack("<BBHI", 1, command, len(result) + 2, value) + result + b"\0\0"
        if command == _MEM_END:
            return [answer, b"OHAI"]
        return [answer] * (8 if command == _SYNC else 1)
