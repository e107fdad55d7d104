"""The manual's pages, and the commands that they show."""

import re
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def shown(page, program):
    """The commands on lines of their own, which are whole, and those in sentences, which may be a part."""
    text = text_of(page).replace("\\\n", " ")
    fenced = "".join(re.findall(r"^ *```.*?\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL))
    start = rf"(?:\$ )?(?:\.venv/bin/)?({program} .*)"
    lines = re.findall(rf"^ *{start}", fenced, re.MULTILINE) + re.findall(
        rf"^ {{4,}}{start}", text, re.MULTILINE
    )
    return lines, [" ".join(span.split()) for span in re.findall(rf"`({program}\s[^`]*)`", text)]
