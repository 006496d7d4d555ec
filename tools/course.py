"""`python -m tools.course [--check] NOTEBOOK ...` runs notebooks of the course, with their folded solutions.

It stores the outputs in each notebook, and the picture that opens it in `img/`. With `--check` it changes no file.
An error or a warning fails the run.
"""

import argparse
import base64
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from traitlets.config import Config

# A solution is code in a Markdown cell, since only Markdown folds in every viewer. What it prints follows it.
SOLUTION = re.compile(r"(```python\n(?P<code>.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)
STATED_TIME = re.compile(r"runs in under (\d+ \w+)")


def folds(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "markdown" and "<details>" in cell.source]


def run(notebook: NotebookNode) -> None:
    """Run the cells and then the solutions, in an empty folder, and put what each gives beneath it."""
    solutions = [
        nbformat.v4.new_code_cell(found["code"])
        for cell in folds(notebook)
        for found in SOLUTION.finditer(cell.source)
    ]
    own = list(notebook.cells)
    notebook.cells = own + solutions
    with tempfile.TemporaryDirectory() as folder:
        kernel = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})  # it opens no port
        client = NotebookClient(notebook, config=kernel, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if warnings := [output.text for output in outputs if output.get("name") == "stderr"]:
        sys.exit(
            "The notebook warned. Mend the cause, or catch the warning and explain it.\n" + "".join(warnings)
        )
    notebook.cells = own
    printed = ("".join(output.text for output in cell.outputs) for cell in solutions)
    for cell in folds(notebook):
        cell.source = SOLUTION.sub(lambda found: f"{found[1]}\n```text\n{next(printed)}```\n", cell.source)


def cover(notebook: NotebookNode) -> bytes:
    """The picture from the cell that is tagged `cover`."""
    (cell,) = (cell for cell in notebook.cells if "cover" in cell.metadata.get("tags", []))
    (picture,) = (
        output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {})
    )
    return base64.b64decode(picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        notebook, began = nbformat.read(path, 4), time.perf_counter()
        run(notebook)
        (stated,) = STATED_TIME.findall(notebook.cells[0].source)
        print(f"{path.name} took {time.perf_counter() - began:.0f} seconds, and states {stated}.")
        if not arguments.check:
            nbformat.write(notebook, path)
            (path.parent / "img" / f"{path.stem}.png").write_bytes(cover(notebook))


if __name__ == "__main__":
    main()
