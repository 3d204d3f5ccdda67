"""Makes the sidebar from the tables of each `index.md`.

A code host would show a `toctree` directive as a block of code, so no page holds one.
"""

import re

from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    app.connect("source-read", _link_to_contributing)
    app.connect("source-read", _add_toctrees)


def _add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    """Each section lists the pages that its table's first column links to."""
    if page.rpartition("/")[2] != "index":
        return
    for number, section in enumerate(re.split(r"^## ", source[0], flags=re.M)):
        caption = section.partition("\n")[0] if number else None
        if rows := re.findall(r"^\| \[(.+?)\]\((\S+\.md)\) \|", section, re.M):
            options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
            entries = [f"{text} <{target}>" for text, target in rows]
            source[0] += "\n".join(["\n```{toctree}", *options, "", *entries, "```\n"])


def _link_to_contributing(app: Sphinx, page: str, source: list[str]) -> None:
    """CONTRIBUTING.md lies outside docs/. On the site, contributing.md includes it."""
    source[0] = source[0].replace("../CONTRIBUTING.md)", "contributing.md)")
