"""Local pages as headless Chromium lays them out."""

import html
import json
import os
import re
import shutil
import subprocess

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--allow-file-access-from-files",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
)


def measured(pages, widths, expression, folder):
    """The value of a JavaScript expression of `page`, for each page at each width."""
    frames = "".join(
        f'<iframe src="{page.as_uri()}" width={width} height=800></iframe>'
        for page in pages
        for width in widths
    )
    script = (
        "<script>onload = () => document.body.textContent = JSON.stringify("
        f"Array.from(window, frame => frame.document).map(page => ({expression})));</script>"
    )
    (path := folder / "frames.html").write_text(script + frames)
    printed = _opened(path, "--dump-dom")
    return json.loads(html.unescape(re.search("<body>(.*)</body>", printed, re.S)[1]))


def screenshot(page, width, height=1000):
    """The top of a page as a PNG, in a window of so many pixels."""
    path = page.with_suffix(".png")
    _opened(page, f"--screenshot={path}", f"--window-size={width},{height}", "--hide-scrollbars")
    return path.read_bytes()


def _opened(page, *flags):
    words = [CHROMIUM, *_FLAGS, *flags, f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    return subprocess.run(words, capture_output=True, text=True, timeout=60, check=True).stdout
