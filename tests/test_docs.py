"""The README, the manual and the course are true, and the site has all of them.

Every block of code on a page runs, in one empty folder and one namespace. A `text` block is what the page printed.
"""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._cli.app import _build, run

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
COURSE = sorted((ROOT / "course").glob("*.ipynb"))
PAGES = [ROOT / "README.md", *MANUAL]
QUICK = {"your-data.md", "saved-format.md", "derivations.md"}
CI = (ROOT / ".ci" / "run").read_text(encoding="utf-8")
INTERVAL = r"\(([\d.]+)%? to ([\d.]+)%?\)"


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n\n".join("".join(cell["source"]) for cell in cells(path) if cell["cell_type"] == "markdown")


def blocks(page):
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", prose(page), re.DOTALL | re.MULTILINE)


def was_printed(shown, printed):
    """All must be the same but the ends of an interval, which are sampled and so differ between machines."""
    shown, printed = (" ".join(text.replace("-0.00", "0.00").split()) for text in (shown, printed))
    pattern = INTERVAL.join(map(re.escape, re.split(INTERVAL, shown)[::3]))
    if not (found := re.search(pattern, printed)):
        return False
    ends = [float(end) for interval in re.findall(INTERVAL, shown) for end in interval]
    return list(map(float, found.groups())) == pytest.approx(ends, rel=0.1)


def test_a_shown_output_is_told_from_a_wrong_one():
    printed = "Read 9 people.\nA case infects\n18% (14% to 21%) of them."
    assert was_printed("9 people. A case infects 18% (14% to 22%) of", printed)
    for wrong in ("A case infects 19%", "A host infects 18%", "infects 18% (14% to 30%)"):
        assert not was_printed(wrong, printed)


def run_commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":  # a test can't run the tests, so CI does
            assert re.search(rf"^make( \w+)* {arguments[0]}\b", CI, re.MULTILINE), line
        else:
            assert program == "pals" and run(arguments) == 0, line


def write_measles(studies):
    """The README's table, from the same records as another package gives them."""
    people = pd.read_csv(studies / "hagelloch" / "people.csv")
    onset = pd.Timestamp("1861-10-30") + pd.to_timedelta(people["onset"], "D")
    columns = {"class": people["school_class"].fillna("preschool"), "onset": onset}
    people[["id", "family"]].assign(**columns).to_csv("measles.csv", index=False)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if {language for language, _ in blocks(page)} - {"math"}
    ],
)
@pytest.mark.usefixtures("empty_store")
def test_every_block_of_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, code in blocks(page):
        assert language in ("python", "sh", "text", "math"), "no test would run this block"
        if "measles.csv" in code:
            write_measles(request.getfixturevalue("studies"))
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            run_commands(code)
        printed += capsys.readouterr().out
        assert language != "text" or was_printed(code, printed), printed


def test_the_reference_names_every_flag_public_name_and_finding():
    commands, api, diagnostics = (
        prose(ROOT / "docs" / f"{name}.md") for name in ("commands", "api", "diagnostics")
    )
    for name, command in _build([]).commands.items():
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
        assert f"pals {name}" in commands and [flag for flag in flags if flag not in commands] == []
    assert [name for name in pals.__all__ if name not in api] == []
    checks = "".join(path.read_text("utf-8") for path in (ROOT / "pals_pyro/_results/checks").glob("*.py"))
    codes = set(re.findall(r'Finding\(\s*"(\w+)"', checks))
    assert len(codes) > 10 and [code for code in codes if f"`{code}`" not in diagnostics] == []


def test_the_navigation_has_every_page_once():
    """Zensical builds a page that is missing from it, and says nothing."""
    listed = re.findall(r"([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    pages = [page.name for page in MANUAL] + [f"course/{path.stem}.md" for path in COURSE]
    assert sorted(listed) == sorted([*pages, "course/index.md"])


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [*PAGES, *COURSE, ROOT / "course" / "README.md", *sorted((ROOT / "notebooks").glob("*.*"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    assert links or page in MANUAL
    for target, anchor in links:
        path = page.parent / (target or page.name)
        assert path.exists() and (not anchor or anchor in anchors(path)), (target, anchor)


def test_every_picture_is_shown_somewhere():
    text = "".join(map(prose, [*PAGES, *COURSE]))
    pictures = [*(ROOT / "docs" / "img").iterdir(), *(ROOT / "course" / "img").iterdir()]
    assert [path.name for path in pictures if f"img/{path.name})" not in text] == []


def test_the_released_notebooks_keep_their_addresses():
    released = (
        "1-the-model 2-cavi-by-hand 3-cavi-svi-and-the-truth 4-diagnostics 5-whom-to-test 6-who-infected-whom"
    )
    assert all("](../course/" in prose(ROOT / "notebooks" / f"{name}.ipynb") for name in released.split())


@pytest.mark.parametrize("path", COURSE, ids=lambda path: path.stem)
def test_a_notebook_has_the_courses_form(path):
    opening = "".join(cells(path)[0]["source"])
    assert re.match(r"# \d\. .*\?\n", opening) and f"](img/{path.stem}.png)" in opening
    assert all(part in opening for part in ("**You need**", "**You will learn**", "runs in under"))
    exercises = re.split(r"^\*\*\d\.\*\*", prose(path).partition("## Exercises")[2], flags=re.MULTILINE)[1:]
    assert len(exercises) == 3
    assert all(re.search(r"<details>.*```python.*```text.*</details>", each, re.DOTALL) for each in exercises)
    assert f"]({path.name})" in prose(ROOT / "course" / "README.md")


@pytest.mark.parametrize("path", COURSE, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_no_warnings(path):
    code = [cell for cell in cells(path) if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell["outputs"])
    for cell in code:
        for output in cell["outputs"]:
            assert output["output_type"] != "error" and output.get("name") != "stderr"
            assert "image/png" not in output.get("data", {}) or cell["metadata"]["alt"]
