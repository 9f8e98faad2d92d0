"""The manual's examples run and print what it shows, and what it cites exists.

The gallery is slower, and is run by `python -m experiments.manual`.
"""

import re
import tomllib
from pathlib import Path

import pytest

from experiments.manual.examples import agrees, examples, outdated, run

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
QUICK = [page for page in PAGES if examples(page) and page.parent.name != "gallery"]


@pytest.mark.parametrize("page", QUICK, ids=lambda page: page.stem)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    checks = any(one["shown"] or "assert " in one["code"] for one in examples(page))
    assert checks, "a page should check something that it claims"
    assert [(one.example["shown"], one.printed) for one in outdated(run(page))] == []


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("value 2.292 [6 8]", "value 2.29173 [ 6  8]", True),
        ("1,234 -1.5e-03", "1,234.4 -0.00155", True),
        ("first ... 3.0", "first\nand second 3.", True),
        ("2.292", "2.294", False),
        ("1.5e-03", "1.7e-03", False),
        ("0.5", "-0.5", False),
        ("[6 8]", "[6 9]", False),
        ("1 2", "12", False),
        ("0.5", "nan", False),
        ("OK", "OK and more", False),
    ],
)
def test_output_is_compared_to_the_digits_shown(shown, printed, same):
    assert agrees(shown, printed) == same


def test_cited_tests_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    cited = re.findall(r"(tests/[\w/]+\.py)::(\w+)", text)
    assert cited
    for path, name in cited:
        assert f"def {name}(" in (ROOT / path).read_text("utf-8"), (path, name)


def test_the_navigation_lists_every_page():
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    listed = re.findall(r"[\w/-]+\.md", str(navigation))
    assert sorted(listed) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in MANUAL)


def test_the_citation_names_this_version():
    source = (ROOT / "jaxprem" / "__init__.py").read_text("utf-8")
    (version,) = re.findall(r'__version__ = "(.+)"', source)
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
