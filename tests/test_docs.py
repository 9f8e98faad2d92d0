"""The examples of the README and the manual run, and the tests that they cite exist."""

import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page))
    assert "assert " in code, "an example should check something that it claims"
    with (  # a reader's settings, not the suite's
        jax.enable_x64("jax_enable_x64" in code),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        exec(compile(code, str(page), "exec"), {"__name__": "example"})
    plt.close("all")


def test_cited_tests_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    cited = re.findall(r"(tests/[\w/]+\.py)::(\w+)", text)
    assert cited
    for path, name in cited:
        assert f"def {name}(" in (ROOT / path).read_text("utf-8"), (path, name)
