"""Every example in the README and the docs runs. A page's examples share one empty folder and one namespace."""

import json
import re
import shlex
from pathlib import Path

import pytest

import pals_pyro as pals
from pals_pyro._cli.app import _build, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = {"README.md", "your-data.md", "pyro.md", "saved-format.md", "derivations.md"}


def examples(page):
    """Blocks marked `console` are for files or machines that the tests don't have."""
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "pals" and run(arguments) == 0, line
    if page.name == "README.md":
        shown = re.search(r"```text\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1].splitlines()
        printed = [line.split() for line in capsys.readouterr().out.replace("-0.00", "0.00").splitlines()]
        assert [line for line in shown if line.split() not in printed] == []


def test_the_reference_names_every_flag_and_public_name():
    commands, api = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "api.md"))
    for name, command in _build([]).commands.items():
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
        assert f"pals {name}" in commands and [flag for flag in flags if flag not in commands] == []
    assert [name for name in pals.__all__ if name not in api] == []


def test_links_in_the_readme_lead_somewhere():
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_no_warnings(path):
    cells = [
        cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"
    ]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [
        output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"
    ] == []
