"""Messages to the user, in the words of the screen."""

import re
from collections.abc import Callable

from qtpy.QtCore import QObject, Signal

from spinetrack.model.errors import SpinetrackError

_FIELDS = {
    "--voxel-size": "the voxel size",
    "--axes": "the axes",
    "--channel": "the channel",
    "--times": "the times",
    "--time-start": "a start",
    "--time-interval": "an interval",
    "--time-unit": "the time unit",
    "--max-project": "“Maximum projection”",
    " with --images": "",
    "give --invert": "tick “Dark on bright”",
    "give --as-is": "untick “Mend faults” under Settings > Detect",
    "--scene": "“Scene”",
}
_LEADING_FOLDERS = re.compile(r"^\S[^:]*[/\\]|^[A-Za-z]:\\[^:]*\\")
"""The folders of the path in "path: what is wrong", without or with a drive letter."""


def for_screen(message: object) -> str:
    """A message with its command-line flags replaced by the names of fields, and paths by file names."""
    text = str(message)
    if ": " in text:
        text = _LEADING_FOLDERS.sub("", text)
    for flag, field in _FIELDS.items():
        text = text.replace(flag, field)
    text = re.sub(r"give --leave-out \d+(,\d+)*", "untick it under Settings > Register", text)
    return re.sub(r"give --force-in \d+(,\d+)*", "tick it under Settings > Register", text)


class Status(QObject):
    """The last message to the user. `secrets` are words that must not come on screen."""

    status_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.message = ""
        self.failed = False
        self.secrets: set[str] = set()

    def presentable(self, message: object) -> str:
        """As `for_screen`, with "…" for each word or path that holds a secret."""
        text = for_screen(message)
        longest_first = sorted(filter(None, self.secrets), key=len, reverse=True)
        for secret in longest_first:
            text = re.sub(rf"\S*(?<!\w){re.escape(secret)}(?!\w)\S*", "…", text)
        return text

    def say(self, message: object, *, failed: bool = False) -> None:
        self.message = self.presentable(message)
        self.failed = failed
        self.status_changed.emit()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for, or say why that is not possible."""
        try:
            action()
        except SpinetrackError as error:
            self.say(error, failed=True)
