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
        try:
            return cls(_PERIODS.validate_json((out / FILE).read_bytes()) if (out / FILE).exists() else ())
        except (OSError, ValidationError):
            raise SpinetrackError(
                f"{out / FILE}: it cannot be read. Restore it, or delete it to lift blindness."
            ) from None

    def write(self, out: Path) -> None:
        with staging(out) as scratch:
            (scratch / FILE).write_bytes(_PERIODS.dump_json(self.periods, indent=1))

    @property
    def is_on(self) -> bool:
        return bool(self.periods) and not self.periods[-1].lifted

    def begun(self) -> "Blinding":
        """With a new order."""
        return Blinding((*self.periods, Period(key=token_hex(16), since=_now())))

    def lifted(self) -> "Blinding":
        return Blinding((*self.periods[:-1], self.periods[-1].model_copy(update={"lifted": _now()})))

    def rank(self, name: str) -> bytes:
        """What the series are sorted by."""
        return blake2b(name.encode(), key=self.periods[-1].key.encode()[:64]).digest()

    def in_words(self) -> list[str]:
        return [
            f"Blind mode began on {one.since}, and "
            + (f"was lifted on {one.lifted}." if one.lifted else "is still on.")
            for one in self.periods
        ]


def _now() -> str:
    return f"{datetime.now():%Y-%m-%d %H:%M}"
