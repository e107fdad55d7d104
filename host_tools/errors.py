"""The one error and the one warning that users see."""

import warnings


class TonetrailError(Exception):
    """Bad input or a missing part. The message names the cause and the next step."""


class TonetrailWarning(UserWarning):
    """The work went on, but the user should know something about its result."""


def warn(message: str) -> None:
    warnings.warn(message, TonetrailWarning, stacklevel=2)
