"""Print the tables of docs/benchmarks.md."""

import argparse
import re
from pathlib import Path

from benchmarks import bright, parts, proofreading, real, scale, simulated, sizes, speed, studies, window  # noqa: F401
from benchmarks.common import TABLES, markdown
from spinetrack.model.errors import warnings_to

DOCUMENT = Path(__file__).parent.parent / "docs/benchmarks.md"

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="TABLE", help=f"some of {', '.join(TABLES)}; by default all")
parser.add_argument("--write", action="store_true", help="also put the tables into docs/benchmarks.md")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(TABLES):
    parser.error(f"there is no table {unknown.pop()}")
for name in arguments.names or TABLES:
    with warnings_to(lambda _: None):
        text = markdown(list(TABLES[name]()))
    print(f"\n## {name}\n{text}", flush=True)
    if arguments.write:
        marked = rf"(?<=<!-- {name} -->\n)(\|.*\n)*"
        DOCUMENT.write_text(re.sub(marked, lambda _, text=text: text + "\n", DOCUMENT.read_text("utf-8")), "utf-8")
