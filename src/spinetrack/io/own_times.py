"""The note in which spinetrack's own images keep their times.

The formats' own fields hold neither every unit nor every time.
"""

import json

from spinetrack.io.units import Times
from spinetrack.model.series import Series

_KEY = "spinetrack times"


def format_own_times(series: Series) -> str:
    return json.dumps({_KEY: series.times, "unit": series.time_unit})


def parse_own_times(note: str | None) -> Times | None:
    """None for a note that spinetrack has not written."""
    if not (isinstance(note, str) and note.startswith(f'{{"{_KEY}"')):
        return None
    values, _ = json.JSONDecoder().raw_decode(note)
    return Times(values[_KEY], values["unit"])
