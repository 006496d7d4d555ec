"""`python -m tools.pages` gathers the manual and the course into `build/docs`, as the pages of the site.

The sources are written to be read in the repository. So this turns each notebook's stored cells into a page, points
the links between the two at those pages, and typesets the maths.
"""

import base64
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from nbformat import NotebookNode

ROOT = Path(__file__).parents[1]
# Code is matched too, so that a dollar sign inside it is left alone.
_MATHS = re.compile(
    r"^```math\n(?P<fenced>.*?)^```$|^```.*?^```$|`[^`\n]*`|\$\$(?P<display>.*?)\$\$|\$(?P<inline>[^$\n]+)\$",
    re.DOTALL | re.MULTILINE,
)
_NAME = re.compile(r"<m[io]>(?P<name>[A-Za-z]{2,})</m[io]>(?P<bracket><mo[^>]*>&#x00028;)?")
_LINK = re.compile(r"(?<=\]\()(?!http)[^)]+")


def typeset(text: str) -> str:
    """Put MathML in place of the LaTeX."""

    def mathml(found: re.Match[str]) -> str:
        if display := found["fenced"] or found["display"]:
            return f'<div class="equation">{_convert(display, "block")}</div>'
        # Markdown takes a line that starts with <math> for a block of its own.
        return f"<span>{_convert(found['inline'], 'inline')}</span>" if found["inline"] else found[0]

    return _MATHS.sub(mathml, text)


def _convert(latex: str, display: str) -> str:
    mathml = convert(latex.strip().replace(r"\sim", "∼"), display=display)
    if "\\" in mathml or "<mi>&</mi>" in mathml:  # latex2mathml lets what it doesn't know through as text
        raise ValueError(f"This LaTeX can't be typeset. Use simpler commands, and align* to align:\n{latex}")
    # It also makes letters of ∼ and of names such as log, which loses the space round them.
    return _NAME.sub(_spaced, mathml.replace("<mi>∼</mi>", "<mo>∼</mo>"))


def _spaced(name: re.Match[str]) -> str:
    after = 0 if name["bracket"] else 0.17
    return f'<mo lspace="0.17em" rspace="{after}em">{name["name"]}</mo>{name["bracket"] or ""}'


def for_site(text: str) -> str:
    def link(found: re.Match[str]) -> str:
        moved = found[0].replace("../course/", "course/").replace("../docs/", "../")
        return moved.replace("README.md", "index.md").replace(".ipynb", ".md")

    text = _LINK.sub(link, typeset(text)).replace("```text\n", "```{ .text .output .no-copy }\n")
    return text.replace("<details>", '<details class="note" markdown="1">')


def _parts(notebook: NotebookNode, pictures: Path) -> Iterator[str]:
    for cell in notebook.cells:
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for k, output in enumerate(cell.get("outputs", [])):
            data = output.get("data") or {"text/plain": output.text}
            if "image/png" in data:
                picture = pictures.with_name(f"{pictures.name}-{cell.execution_count}-{k}.png")
                picture.write_bytes(base64.b64decode(data["image/png"]))
                yield f"![{cell.metadata.alt}](img/{picture.name})"
            elif table := re.search(r"<table[^>]*>(.*)</table>", data.get("text/html", ""), re.DOTALL):
                yield f"<table>{table[1]}</table>"  # without pandas' class, the theme styles it
            else:
                yield f"```text\n{data['text/plain'].rstrip()}\n```"


def gather() -> None:
    folder = ROOT / "build" / "docs"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", folder)
    course = Path(shutil.copytree(ROOT / "course", folder / "course"))
    (course / "README.md").rename(course / "index.md")
    for path in course.glob("*.ipynb"):
        page = "\n\n".join(_parts(nbformat.read(path, 4), course / "img" / path.stem))
        download = f'<a href="{path.name}" download>Download this notebook</a>'
        path.with_suffix(".md").write_text(f"{page}\n\n{download}\n", encoding="utf-8")
    for path in folder.rglob("*.md"):
        path.write_text(for_site(path.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    gather()
