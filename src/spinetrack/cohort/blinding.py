"""Whether a cohort is proofread blind. It is kept with the results, so that it outlasts the program."""

from dataclasses import dataclass
from datetime import datetime
from hashlib import blake2b
from pathlib import Path
from secrets import token_hex

from pydantic import BaseModel, TypeAdapter, ValidationError

from spinetrack.io.atomic import staging
from spinetrack.model.errors import SpinetrackError

FILE = "blinding.json"
KEY_BYTES = 16


class Period(BaseModel):
    """`key` sets the order of the series."""

    key: str
    since: str
    lifted: str | None = None


_PERIODS = TypeAdapter(tuple[Period, ...])


@dataclass(frozen=True)
class Blinding:
    periods: tuple[Period, ...] = ()

    @classmethod
    def read(cls, out: Path) -> "Blinding":
        path = out / FILE
        try:
            return cls(_PERIODS.validate_json(path.read_bytes())) if path.exists() else cls()
        except (OSError, ValidationError):
            raise SpinetrackError(f"{path}: it cannot be read. Restore it, or delete it to lift blindness.") from None

    def write(self, out: Path) -> None:
        with staging(out) as scratch:
            (scratch / FILE).write_bytes(_PERIODS.dump_json(self.periods, indent=1))

    @property
    def is_on(self) -> bool:
        return bool(self.periods) and not self.periods[-1].lifted

    def begun(self) -> "Blinding":
        """With a new order."""
        return Blinding((*self.periods, Period(key=token_hex(KEY_BYTES), since=_now())))

    def lifted(self) -> "Blinding":
        ended = self.periods[-1].model_copy(update={"lifted": _now()})
        return Blinding((*self.periods[:-1], ended))

    def rank(self, name: str) -> bytes:
        """What the series are sorted by."""
        key = self.periods[-1].key.encode()[: blake2b.MAX_KEY_SIZE]
        return blake2b(name.encode(), key=key).digest()

    def in_words(self) -> list[str]:
        sentences = []
        for period in self.periods:
            end = f"was lifted on {period.lifted}" if period.lifted else "is still on"
            sentences.append(f"Blind mode began on {period.since}, and {end}.")
        return sentences


def _now() -> str:
    return f"{datetime.now():%Y-%m-%d %H:%M}"
