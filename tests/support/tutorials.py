"""The tutorials' pages, followed as a reader follows them."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from support import ROOT

TUTORIALS = ROOT / "docs/tutorials"
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```\n", re.S | re.M)
_PICTURE = re.compile(r"^!\[.*\]\((.*)\)\n", re.M)
# Long enough for a first run on a busy machine, which has to compile the kernels.
_MOST_SECONDS = 600


class Block(NamedTuple):
    """A stretch of a page: `prose`, code in `sh` or `python`, or quoted output in `text`."""

    kind: str
    text: str


@dataclass
class Followed:
    """What a tutorial left in `folder`, and what each of its blocks of code printed.

    `shown` holds what a notebook displayed, each by its media type.
    """

    name: str
    folder: Path
    printed: list[str]
    shown: list[dict[str, str]]

    def quotations(self) -> list[tuple[str, str]]:
        """Each quoted output, with all that the code before it printed."""
        printed, last, pairs = iter(self.printed), "", []
        for block in blocks_of(self.name):
            if block.kind == "text":
                pairs.append((block.text, last))
            elif block.kind != "prose":
                last = next(printed)
        return pairs


def text_of(name: str) -> str:
    return (TUTORIALS / f"{name}.md").read_text()


def pictures_of(name: str) -> list[str]:
    return _PICTURE.findall(text_of(name))


def blocks_of(name: str) -> list[Block]:
    parts = _FENCED.split(text_of(name))
    blocks = [Block("prose", parts[0])]
    for kind, code, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        assert kind in ("sh", "python", "text"), f"nothing would run or check a block of {kind!r}"
        blocks += [Block(kind, code), Block("prose", prose)]
    return blocks


def notebook_of(name: str) -> dict[str, Any]:
    """The page as a notebook, less its pictures and quoted output, which the cells give."""
    cells: list[dict[str, Any]] = []
    for kind, text in blocks_of(name):
        cell: dict[str, Any] = {"cell_type": "markdown", "id": f"cell-{len(cells)}", "metadata": {}}
        if kind == "python":
            cell |= {"cell_type": "code", "execution_count": None, "outputs": []}
        else:
            text = _PICTURE.sub("", text).replace("\n\n\n", "\n\n")
        if kind != "text" and text.strip():
            cells.append(cell | {"source": text.strip("\n").splitlines(keepends=True)})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


def run_in_shell(commands: str, folder: Path) -> str:
    """What bash prints for the commands in `folder`, with this Python's filterbench on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", commands],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=_MOST_SECONDS,
    )
    assert done.returncode == 0, commands + done.stdout
    return done.stdout


def follow_in_shell(name: str, folder: Path) -> Followed:
    """Run the page's commands in `folder`."""
    printed = []
    for block in blocks_of(name):
        assert block.kind != "python", "Python belongs in a notebook"
        if block.kind == "sh":
            printed.append(run_in_shell(block.text, folder))
    return Followed(name, folder, printed, [])


def follow_in_kernel(name: str, folder: Path, afterwards: str = "") -> Followed:
    """Run the stored notebook in a Jupyter kernel in `folder`, and then the code `afterwards`."""
    # The quick tests are collected in environments that lack the `docs` extra.
    import nbformat
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    notebook = nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(afterwards))
    # With no folders to search, the kernel is this Python and never one that the user installed.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_spec_manager=specs, transport="ipc", ip=str(folder / "k"))
    client = NotebookClient(notebook, manager, timeout=_MOST_SECONDS)
    client.execute(cwd=folder, cleanup_kc=True)
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    warned = [each.text for cell in outputs for each in cell if each.get("name") == "stderr"]
    assert not warned, f"a reader would see these warnings: {warned}"
    printed = ["".join(each.get("text", "") for each in cell) for cell in outputs]
    shown = [each.data for cell in outputs for each in cell if "data" in each]
    return Followed(name, folder, printed, shown)
