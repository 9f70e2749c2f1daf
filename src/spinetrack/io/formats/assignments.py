"""Headers that list their settings as assignments, one to a line, as ScanImage and FLIMage write them."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Assignments:
    """A `name` is a regular expression for the end of a dotted name."""

    text: str

    def words(self, name: str) -> str:
        found = re.search(rf"\b(?:{name}) ?= ?([^\r\n]*)", self.text)
        return found[1] if found else ""

    def numbers(self, name: str) -> list[float]:
        """True and false are 1 and 0."""
        words = self.words(name).lower().replace("true", "1").replace("false", "0")
        return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", words)]

    def first(self, *names: str, default: float = 0) -> float:
        """The value of the first of these names that has one."""
        return next((numbers[0] for numbers in map(self.numbers, names) if numbers), default)
