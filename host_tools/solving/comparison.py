"""Runs each of a command's methods on the same recording."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from host_tools.errors import TonetrailError, warn
from host_tools.features import Features
from host_tools.solving.methods import METHODS

Result = TypeVar("Result")

_LEAST_STEPS = 4


def is_walk(features: Features) -> bool:
    return len(features.steps) >= _LEAST_STEPS


def run_each(command: str, run: Callable[[str | None], Result]) -> tuple[dict[str, Result], dict[str, str]]:
    """Results by method, and the reasons of those that have none. Raises if none has one."""
    results, reasons = {}, {}
    for method in (None, *METHODS[command]):
        name = method or "default"
        with warnings.catch_warnings(record=True) as caught:
            try:
                results[name] = run(method)
            except TonetrailError as error:
                reasons[name] = str(error)
        for each in caught:
            warn(f"{name}: {each.message}")
    if not results:
        raise TonetrailError(f"No method of `tonetrail {command}` has an answer. {reasons['default']}")
    return results, reasons
