import re

import pytest

from percept_ros.core.parameter_file import format_value
from support import ROOT
from support.jobs import JOBS, job_class

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def parameter_table(parameters):
    rows = ["| parameter | default | range | meaning |", "|---|---|---|---|"]
    for name, declared in parameters.declarations().items():
        default = format_value(declared.default)
        rows.append(f"| `{name}` | {default} | {declared.allowed} | {declared.meaning} |")
    return "\n".join(rows)


@pytest.mark.parametrize("name", JOBS)
def test_a_page_has_every_parameter_and_column(name):
    job = job_class(name)
    page = (ROOT / "docs" / f"{job.name}.md").read_text()
    assert parameter_table(job.defaults) + "\n" in page
    columns = job.dtype.names if hasattr(job, "dtype") else ()
    assert all(f"`{column}`" in page for column in columns)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower()


def run_examples(page, **names):
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S):
        exec(code, names)
    return names


def test_the_example_of_lines_finds_its_wall():
    assert run_examples("lines.md")["lines"]["r"] == pytest.approx([2])


def test_the_examples_of_loops_run(tour_frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("loops.md", grey_images=[frame.image for frame in tour_frames[0][:40:5]])
    assert (names["detector"].places, names["best"][0][0]) == (8, 3)
