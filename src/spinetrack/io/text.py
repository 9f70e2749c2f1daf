"""Text and tables as Notepad and Excel save them."""

import codecs
import csv
import io
import locale
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import charset_normalizer
import numpy as np
import pandas as pd

from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.words import in_words

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)), "gbk")
_DROP_USUAL_CONTROLS = str.maketrans("", "", "\t\r\n\x1a\xad")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


def read_text(path: Path) -> str:
    try:
        limits.check(f"{path}: the size in bytes", path.stat().st_size, limits.TEXT_BYTES, "Choose a text file.")
        data = path.read_bytes()
    except OSError as error:
        raise SpinetrackError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    text = _decode(path, data)
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")


def _decode(path: Path, data: bytes) -> str:
    encoding = _unicode_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
    claims_unicode = encoding != "utf-8-sig" or data.startswith(codecs.BOM_UTF8)
    page = None if claims_unicode else _guess_code_page(data)
    if not page:
        raise SpinetrackError(f"{path}, line {line}: the text's encoding is unclear. Save it as UTF-8.")
    text = data.decode(page)
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]  # the first that is not ASCII
    warn(f"{path}, line {line}: read as {word!r}, in the code page {page}. If that is wrong, save it as UTF-8.")
    return text


def _unicode_encoding(data: bytes) -> str:
    """By the byte-order mark. Without one, a zero byte in the first two characters gives UTF-16 away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:4]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _guess_code_page(data: bytes) -> str | None:
    """Excel saves in its computer's code page. A few letters seldom tell which, so that of this one comes first."""
    own = codecs.lookup(locale.getencoding()).name
    if own not in _CODE_PAGES and re.search(rb"[\x80-\xff]{3}", data):  # whole words: not a Latin script
        found = charset_normalizer.from_bytes(data, cp_isolation=list(_CODE_PAGES)).best()
        return found.encoding if found else None
    own_first = sorted(_CODE_PAGES, key=lambda page: page != own)
    for page in own_first:
        with suppress(UnicodeDecodeError):
            if data.decode(page).replace("\xa0", " ").translate(_DROP_USUAL_CONTROLS).isprintable():
                return page
    return None


def normalise_name(text: str) -> str:
    """One spelling for what looks the same: one Unicode form, no invisible marks, and single plain spaces."""
    text = _TERMINAL_COLOUR.sub("", unicodedata.normalize("NFC", text))
    visible = "".join(c for c in text if c.isspace() or unicodedata.category(c) not in ("Cf", "Cc"))
    return " ".join(visible.split())


def parse_number(text: str, where: str, *, decimal_comma: bool = False) -> float:
    plain = text.strip().replace("−", "-")
    if decimal_comma:
        plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
        raise SpinetrackError(f"{where}: {text!r} is not a number. Write it like 12.5.")
    return float(plain)


def parse_numbers(text: str, where: str) -> list[float]:
    """A list like 0,4.1,7. Where spaces or semicolons separate the numbers, commas may be decimal."""
    text = text.strip()
    if text.endswith(","):
        raise SpinetrackError(f"{where}: {text!r} ends in a comma. Write the numbers without spaces, like 0,4.1,7.")
    commas_separate = not re.search(r";|[^,\s]\s+[^,\s]", text)
    parts = re.split(r"\s*,\s*" if commas_separate else r"[;\s]+", text)
    return [parse_number(part, where, decimal_comma=not commas_separate) for part in parts]


@dataclass(frozen=True)
class Row:
    """The cells of a table's row by lower-case column name. `where` names its file and line."""

    where: str
    cells: dict[str, str]
    decimal_comma: bool

    def number(self, column: str) -> float:
        return parse_number(self.cells[column], f"{self.where}, {column}", decimal_comma=self.decimal_comma)


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows below the first line that names all required columns, whatever separates them."""
    text = read_text(path)
    lacking = list(required)  # of the line that comes closest
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise SpinetrackError(f"{path}, line {reader.line_num}: {error}. Save the table as CSV.") from None
        for start, (_, cells) in enumerate(lines):
            names = [re.sub(r"[\s-]+", "_", cell.lower()).replace("µ", "u") for cell in cells]
            lacking = min(lacking, [name for name in required if name not in names], key=len)
            if not lacking:
                return _parse_rows(path, names, lines[start + 1 :], decimal_comma=delimiter != ",")
    if len(lacking) <= len(required) / 2:
        raise SpinetrackError(f"{path}: the header lacks {in_words(lacking)}. It needs {in_words(required)}.")
    raise SpinetrackError(f"{path}: no line names the columns {', '.join(required)}. Add that header.")


def _parse_rows(path: Path, names: list[str], lines: list[tuple[int, list[str]]], *, decimal_comma: bool) -> list[Row]:
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise SpinetrackError(f"{path}: two columns are named {repeated[0]}. Remove or rename one.")
    rows = []
    for line, cells in lines:
        if any(cells[len(names) :]):
            raise SpinetrackError(f"{path}, line {line}: more cells than columns. Put quotes around cells with commas.")
        if any(cells):
            named = {name: cell for name, cell in zip_longest(names, cells, fillvalue="") if name}
            rows.append(Row(f"{path}, line {line}", named, decimal_comma))
    return rows


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Excel reads UTF-8 only after a byte-order mark, so one is written if any character needs it.
    """

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    worded = {name: table[name].map(as_text) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    text = table.assign(**worded).to_csv(index=False, float_format="%.9g", lineterminator="\n")
    path.write_text(text, "ascii" if text.isascii() else "utf-8-sig", newline="")
