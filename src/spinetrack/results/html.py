"""The parts of a report. It is one file that needs no other."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version

import pandas as pd

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #d5d9de; margin-top: 1.6em }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(440px, 1fr)); gap: 1em }
figure { margin: 0 } figcaption { font-size: 90% } img { width: 100% }
.caution { color: #a84400 } .table { overflow-x: auto }
table { border-collapse: collapse } th, td { padding: .15em .8em; text-align: left; border-bottom: 1px solid #e8eaed }
pre { background: #f4f5f7; padding: 1em; overflow-x: auto }
"""


def page(title: str, sections: Mapping[str, str]) -> str:
    body = "".join(f"<h2>{escape(name)}</h2>\n{content}\n" for name, content in sections.items())
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>\n'
        f"<h1>{escape(title)}</h1>\n{body}<p>Made by spinetrack {version('napari-spinetrack')}.</p></html>\n"
    )


def table_html(table: pd.DataFrame) -> str:
    cells = table.to_html(index=False, border=0, na_rep="–", float_format="{:.3g}".format, escape=True)
    return f'<div class="table">{cells}</div>'


def grid(figures: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(figures)}</div>'


def figure_html(caption: str, kind: str, data: bytes) -> str:
    """`kind` is the subtype of the image's media type, such as "jpeg" or "svg+xml"."""
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'


def result_html(picture: str, sentences: Iterable[str], cautions: Iterable[str]) -> str:
    """The finding beside its picture."""
    words = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
    words += "".join(f'<p class="caution">Caution: {escape(caution)}</p>' for caution in cautions)
    return grid([f"<div>{words}</div>", picture])


def list_html(lines: Iterable[str], if_none: str = "None.") -> str:
    items = "".join(f"<li>{escape(line)}" for line in lines)
    return f"<ul>{items}</ul>" if items else f"<p>{if_none}</p>"
