"""Pieces of a self-contained page. Each escapes the text that it is given."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib import metadata, resources

from matplotlib.figure import Figure

from host_tools.viewing.figures import printable, render

# The page runs no script and fetches nothing, whatever a name holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def text(words: str) -> str:
    return html.escape(printable(words))


def paragraph(words: str, kind: str = "quiet") -> str:
    return f'<p class="{kind}">{text(words)}</p>'


def facts(values: dict[str, str]) -> str:
    return (
        "<dl>"
        + "".join(f"<div><dt>{text(k)}</dt><dd>{text(v)}</dd></div>" for k, v in values.items())
        + "</dl>"
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{text(heading)}</th>" for heading in headings)
    body = "\n".join(
        f'<tr><th scope="row">{text(name)}</th>'
        + "".join(f"<td>{text(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>'


def picture(figure: Figure, title: str, caption: str) -> str:
    source = base64.b64encode(render(figure, ".svg")).decode()
    return (
        f'<figure><img alt="{text(title)}" src="data:image/svg+xml;base64,{source}">'
        f"<figcaption><b>{text(title)}.</b> {text(caption)}</figcaption></figure>"
    )


def document(title: str, sections: Iterable[str]) -> str:
    """`sections` are markup already."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{text(title)}</title><style>\n{style}</style></head>",
            f"<body><main><h1>{text(title)}</h1>",
            *(f"<section>\n{section}\n</section>" for section in sections),
            f"<footer>Made by Tonetrail {text(metadata.version('tonetrail'))}.</footer>",
            "</main></body></html>\n",
        ]
    )
