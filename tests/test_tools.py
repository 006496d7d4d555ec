"""What builds the course and the site. It needs the `dev` extra."""

import pytest

nbformat = pytest.importorskip("nbformat")
from tools import course, pages  # noqa: E402


def test_maths_is_typeset_and_code_is_left_alone():
    code = '`{"$a": "$b"}`\n\n```sh\necho $HOME $PWD\n```\n'
    page = pages.for_site(code + "If $x_1 > 0$:\n\n```math\ny \\sim p\n```\n\n$$\nz^2\n$$\n")
    assert page.startswith(code) and "$" not in page.removeprefix(code)
    assert page.count('display="inline"') == 1 and page.count('display="block"') == 2
    with pytest.raises(ValueError, match="can't be typeset"):
        pages.typeset(r"$\nonesuch{x}$")


def test_links_between_the_manual_and_the_course_lead_to_pages():
    links = (
        "[a](../course/README.md) [b](../course/1-a.ipynb) [c](../docs/x.md#y) [d](https://a.org/README.md)"
    )
    moved = "[a](course/index.md) [b](course/1-a.md) [c](../x.md#y) [d](https://a.org/README.md)"
    assert pages.for_site(links) == moved


def lesson(solution):
    fold = f"<details>\n\n```python\n{solution}\n```\n\n```text\nstale\n```\n\n</details>"
    return nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell("x = 6"), nbformat.v4.new_markdown_cell(fold)]
    )


@pytest.mark.slow
def test_a_folded_solution_is_run_and_a_warning_in_it_fails():
    course.run(notebook := lesson("print(7 * x)"))
    assert len(notebook.cells) == 2 and notebook.cells[1].source.endswith("```text\n42\n```\n\n</details>")
    with pytest.raises(SystemExit, match="beware"):
        course.run(lesson("import warnings; warnings.warn('beware')"))
