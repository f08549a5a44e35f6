"""Makes docs/tutorial.ipynb from docs/tutorial.md: `python docs/tooling/notebook.py`.

A `python` block becomes a code cell, and a `text` block right after it becomes that cell's output. A `py` block stays
text, for code that takes too long to run unasked.
"""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode, v4

PAGE = Path(__file__).resolve().parents[1] / "tutorial.md"
STEP = re.compile(r"^```python\n(.*?)\n```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL | re.MULTILINE)
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(page: str) -> NotebookNode:
    parts = STEP.split(page)
    cells = [v4.new_markdown_cell(parts[0].strip())]
    for count, (code, printed, prose) in enumerate(zip(parts[1::3], parts[2::3], parts[3::3], strict=True), 1):
        outputs = [v4.new_output("stream", name="stdout", text=printed)] if printed else []
        cells.append(v4.new_code_cell(code, execution_count=count, outputs=outputs))
        if prose.strip():
            cells.append(v4.new_markdown_cell(prose.strip()))
    # The default ids are random, and would change the file on every run.
    for number, cell in enumerate(cells, 1):
        cell.id = f"cell-{number}"
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL, "language_info": {"name": "python"}})


if __name__ == "__main__":
    nbformat.write(notebook_of(PAGE.read_text(encoding="utf-8")), PAGE.with_suffix(".ipynb"))
