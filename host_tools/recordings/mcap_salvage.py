"""Every message that can still be trusted in an MCAP file, however it was cut or damaged.

The mcap package parses the records. Its readers stop at the first fault and unpack a chunk of any size,
so the walk from record to record is ours.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message

from host_tools.errors import TonetrailError

MAGIC = b"\x89MCAP0\r\n"
MAX_RECORD_BYTES = 64 * 2**20  # ours are under 1 MB; other MCAP tools repack into chunks of a few MB
MAX_UNPACKED_BYTES = 2 * 2**30  # about 15 hours of four wrists
_RECORD_HEAD = struct.Struct("<BQ")
_PARSE_ERRORS = (
    McapError,
    struct.error,
    ValueError,
    OverflowError,
    RuntimeError,
    EOFError,
    zstandard.ZstdError,
)


class Salvage:
    """Iterates over channels and messages, and then says what was wrong with the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.closed_properly = False
        self.unread_bytes = 0
        self.damaged_chunks = 0
        self._unpacked_bytes = 0

    def __iter__(self) -> Iterator[Channel | Message]:
        size = self.path.stat().st_size
        self._check_size(size)
        with self.path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise TonetrailError(
                    f"{self.path} is not a trial file: it does not begin as MCAP does. "
                    "Give a file that `tonetrail record` wrote."
                )
            good_until = file.tell()
            for opcode, body in _records(file, size):
                good_until = file.tell()
                if opcode == Opcode.FOOTER and file.read(len(MAGIC)) == MAGIC:
                    self.closed_properly = True
                    return
                try:
                    yield from self._open_chunk(body) if opcode == Opcode.CHUNK else _parse(opcode, body)
                except _PARSE_ERRORS:
                    self.damaged_chunks += 1
            self.unread_bytes = size - good_until

    def _open_chunk(self, body: bytes) -> Iterator[Channel | Message]:
        chunk = Chunk.read(ReadDataStream(io.BytesIO(body)))
        if chunk.uncompressed_size > MAX_RECORD_BYTES:
            raise ValueError("chunk too large")
        self._unpacked_bytes += chunk.uncompressed_size
        self._check_size(self._unpacked_bytes)
        data = _unpack(chunk)
        if len(data) != chunk.uncompressed_size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
            raise ValueError("chunk damaged")
        for opcode, inner in _records(io.BytesIO(data), len(data)):
            yield from _parse(opcode, inner)

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > MAX_UNPACKED_BYTES:
            raise TonetrailError(
                f"{self.path} holds more than {MAX_UNPACKED_BYTES // 2**30} GiB, the limit for one trial. "
                "Cut it into parts with `mcap filter`, or record shorter trials."
            )


def _records(stream: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        opcode, length = _RECORD_HEAD.unpack(head)
        # No record has opcode 0, but a power cut can leave a tail of zeros.
        if opcode == 0 or length > min(MAX_RECORD_BYTES, size - stream.tell()):
            return
        yield opcode, stream.read(length)


def _parse(opcode: int, body: bytes) -> Iterator[Channel | Message]:
    if opcode == Opcode.CHANNEL:
        yield Channel.read(ReadDataStream(io.BytesIO(body)))
    elif opcode == Opcode.MESSAGE:
        yield Message.read(ReadDataStream(io.BytesIO(body)), len(body))


def _unpack(chunk: Chunk) -> bytes:
    """Never unpacks more than the chunk says that it holds."""
    if chunk.compression == "zstd":
        return zstandard.ZstdDecompressor().stream_reader(chunk.data).read(chunk.uncompressed_size)
    if chunk.compression == "lz4":
        return lz4.frame.open(io.BytesIO(chunk.data)).read(chunk.uncompressed_size)
    return chunk.data
