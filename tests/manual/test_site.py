"""The manual builds as a site that is whole and needs no other host."""

import html
import inspect
import re
import runpy

import pytest
import yaml

import commonwatt
from support import ROOT

DOCS = ROOT / "docs"
build = runpy.run_path(str(DOCS / "tooling" / "build_site.py"))["build"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    work = tmp_path_factory.mktemp("docs")
    assert build(DOCS, work) == 0
    return work / "site"


def letters(markup):
    return re.sub(r"[\W_]", "", html.unescape(re.sub(r"<[^>]*>", "", markup)))


def test_every_page_is_in_the_navigation_and_the_index():
    pages = sorted(path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md"))
    assert sorted(re.findall(r": (\S+\.md)", (DOCS / "tooling" / "site.yml").read_text(encoding="utf-8"))) == pages
    linked = re.findall(r"\]\((\S+\.md)\)", (DOCS / "index.md").read_text(encoding="utf-8"))
    assert sorted({*linked, "index.md"}) == pages


def test_the_api_page_has_each_public_name_with_its_docstring(site):
    parts = re.split(r'<h3 id="commonwatt\.(\w+)"', (site / "api.html").read_text(encoding="utf-8"))
    entries = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert sorted(entries) == sorted(commonwatt.__all__), "list every public name in docs/api.md"
    for name, entry in entries.items():
        assert letters(inspect.getdoc(getattr(commonwatt, name)).splitlines()[0]) in letters(entry), name
    solve, battery = letters(entries["solve"]), letters(entries["Battery"])
    assert 'id="commonwatt.Community.with_changes"' in entries["Community"]
    assert all(letters(name) in solve for name in inspect.signature(commonwatt.solve).parameters)
    assert all(letters(name) in battery for name in commonwatt.Battery.model_fields)


def test_a_file_outside_the_docs_is_shown(site):
    assert "../project/cluster.yaml.html" in (site / "how-to" / "cluster-study.html").read_text(encoding="utf-8")
    shown = (site / "project" / "cluster.yaml.html").read_text(encoding="utf-8")
    assert letters("cluster_name: commonwatt") in letters(shown)


@pytest.mark.parametrize(
    "link", ["[a](absent.md)", "[a](index.md#absent)", "[a](../absent.yaml)", "![a](https://host.example/a.png)"]
)
def test_a_broken_link_fails_the_build(link, tmp_path, capfd):
    settings = yaml.safe_load((DOCS / "tooling" / "site.yml").read_text(encoding="utf-8"))
    (tmp_path / "docs" / "tooling").mkdir(parents=True)
    (tmp_path / "docs" / "tooling" / "site.yml").write_text(yaml.dump(settings | {"nav": ["index.md"], "plugins": []}))
    (tmp_path / "docs" / "index.md").write_text(f"# Home\n\n{link}\n")
    assert build(tmp_path / "docs", tmp_path / "work") != 0
    assert "does not exist" in "".join(capfd.readouterr())


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == commonwatt.__version__
