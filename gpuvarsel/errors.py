"""The error and the warning that the package raises on purpose."""


class InputError(ValueError):
    """A table, file or option cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result needs care in reading. The message says why, and what to try."""
