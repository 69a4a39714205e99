"""Every lesson runs from top to bottom. The executed notebooks go to out/lessons/."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
LESSONS = sorted((Path(__file__).parents[2] / "lessons").glob("*.py"))


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_and_has_plots_exercises_and_answers(lesson, monkeypatch):
    import jupytext
    import nbclient

    monkeypatch.delenv("SPATIALZOO_CORES")
    notebook = nbclient.NotebookClient(jupytext.read(lesson), timeout=900, kernel_name="python3").execute()
    Path("out/lessons").mkdir(parents=True, exist_ok=True)
    jupytext.write(notebook, f"out/lessons/{lesson.stem}.ipynb")
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output for output in outputs) >= 2
    assert lesson.read_text().index("## Exercises") < lesson.read_text().index("## Answers")
