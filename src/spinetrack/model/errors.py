"""What spinetrack raises and warns of. Each message names the cause and the remedy."""

import warnings


class SpinetrackError(ValueError):
    """Input that cannot be used, or an action that is not possible. Nothing was changed."""


class ConflictError(SpinetrackError):
    """Corrections that contradict each other."""


class SpinetrackWarning(UserWarning):
    """The run goes on, but the result deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, SpinetrackWarning, stacklevel=3)
