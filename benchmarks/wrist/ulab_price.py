"""Prices the ulab front end: runs one block on NumPy, and counts its calls, elements and lines."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType, SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

from receiver_fw import bank_ulab
from receiver_fw.bench.scene import CARRIERS_HZ, Scene
from receiver_fw.timing import BLOCK_SAMPLES, SAMPLE_RATE_HZ

# Instructions under MicroPython with ulab on an emulated 32-bit microcontroller with single floats.
_FFT = {32: 7_000, 64: 13_000, 1024: 203_000, 2048: 422_000, 4096: 887_000}
_CALL = 3_000  # any call or slice; the dear end of 1,300 to 3,000
_ARITHMETIC = 31  # and the rest are for an element
_IN_PLACE = 10
_COMPLEX_ARITHMETIC = 62
_FUNCTION = 106  # arctan2's price stands for every other function
_STORE = 86
_CONVERSION = 98
_LINE = 850  # a whole integer PLL update in bytecode stands for any one line
_BYTE_COPIED = 1

_HEADER_BYTES = 48  # of an array or a view


@dataclass
class Bill:
    """For one block."""

    instructions: Counter[str] = field(default_factory=Counter)
    calls: int = 0
    allocated_bytes: int = 0
    kept_floats: int = 0

    @property
    def instructions_per_s(self) -> float:
        return self.instructions.total() * SAMPLE_RATE_HZ / BLOCK_SAMPLES

    def charge(self, kind: str, instructions: int, made: Any = None) -> None:
        self.calls += 1
        self.instructions["calls"] += _CALL
        self.instructions[kind] += instructions
        self.allocated_bytes += _HEADER_BYTES + (0 if made is None else 4 * _floats(made))


def _floats(values: Any) -> int:
    return np.size(values) * (2 if np.iscomplexobj(values) else 1)


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, np.ndarray) else value


def _priced_numpy(bill: Bill) -> SimpleNamespace:
    """Only what has a price is there, so that the front end cannot take up a new function unseen."""

    class Priced(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **more: Any) -> Any:
            result = getattr(ufunc, method)(*map(_plain, inputs), out=out and (_plain(out[0]),), **more)
            if ufunc not in (np.add, np.multiply, np.maximum):
                # A complex function is an exponential, a sine and a cosine.
                each = _FUNCTION * (3 if np.iscomplexobj(result) else 1)
            elif np.iscomplexobj(result):
                each = _COMPLEX_ARITHMETIC
            else:
                each = _IN_PLACE if out and ufunc is np.add else _ARITHMETIC
            bill.charge("elements", each * max(result.size, self.size), None if out else result)
            return result.view(Priced)

        def __getitem__(self, where: Any) -> Any:
            bill.charge("elements", 0)
            return super().__getitem__(where)

        def __setitem__(self, where: Any, values: Any) -> None:
            each = _STORE + (_CONVERSION if np.asarray(values).dtype != self.dtype else 0)
            bill.charge("elements", each * np.size(values), values)  # ulab copies it first
            _plain(self)[where] = values

        def reshape(self, *shape: Any, **_: Any) -> Any:
            bill.charge("elements", 0)
            return _plain(self).reshape(*shape).view(Priced)

    def making(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        def make(*arguments: Any, **more: Any) -> np.ndarray:
            result = function(*map(_plain, arguments), **more)
            copy = None if function is np.frombuffer else result
            bill.charge("elements", 0 if copy is None else _CONVERSION * _floats(copy), copy)
            return result.view(Priced)

        return make

    def fft(values: np.ndarray) -> np.ndarray:
        result = np.fft.fft(_plain(values))
        bill.charge("FFTs", _FFT[result.size], result)
        return result.view(Priced)

    return SimpleNamespace(
        fft=SimpleNamespace(fft=fft),
        **{name: making(getattr(np, name)) for name in ("array", "zeros", "frombuffer")},
        **{name: getattr(np, name) for name in ("exp", "floor", "log2", "max")},
        **{name: getattr(np, name) for name in ("int16", "uint8", "uint16")},
    )


def price_front_end() -> Bill:
    bill, block = Bill(), Scene().block(0)

    def count_lines(frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_code.co_filename != bank_ulab.__file__:
            return None
        bill.instructions["bytecode"] += _LINE * (event == "line")
        return count_lines

    with patch.object(bank_ulab, "np", _priced_numpy(bill)):
        bank = bank_ulab.UlabBank(CARRIERS_HZ)
        bill.kept_floats = sum(map(_floats, [bank._bands, bank._mixers, *(cut[-1] for cut in bank._cuts)]))
        # Out of NumPy's sight, the block is copied twice and the overlap of two delays once.
        copied_bytes = 2 * len(block) + 4 * bank.delay_samples
        bill.instructions, bill.calls = Counter(elements=_BYTE_COPIED * copied_bytes), 0
        bill.allocated_bytes = len(block)
        before = sys.gettrace()
        sys.settrace(count_lines)
        try:
            bank.process(block, 255)
        finally:
            sys.settrace(before)
    return bill
