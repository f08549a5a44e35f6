"""Builds the manual as a site in build/docs/site, and fails on a broken link or anchor.

The pages are first copied, since a site can hold nothing from outside its own folder: a link to another file of the
project then leads to a page that shows that file.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parents[2]
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]*")
ADDRESS = re.compile(r'<(\w+)\s[^>]*?(?:href|src)="([^"]+)')


def build(docs: Path, work: Path) -> int:
    """Writes `work`/site, and returns an exit status."""
    pages = work / "pages"
    # The cache would miss a changed docstring.
    for stale in (pages, work / "site", work / ".cache"):
        if stale.exists():
            shutil.rmtree(stale)
    shutil.copytree(docs, pages, ignore=shutil.ignore_patterns("tooling", ".*"))
    for page in list(pages.rglob("*.md")):
        relink(page, docs / page.relative_to(pages), docs, pages)
    # The docstrings are read from the source, which must lie as it does when installed.
    runpy.run_path(str(ROOT / ".ci" / "typecheck.py"))["link_layout"](work / "layout")
    shutil.copy(docs / "tooling" / "site.yml", work / "mkdocs.yml")
    # Signatures are laid out by the ruff beside this Python.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    if status := subprocess.call(command, cwd=work, env=os.environ | {"PATH": path}):
        return status
    faults = sorted(set(missing_files(work / "site")))
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


def missing_files(site: Path) -> Iterator[str]:
    """Zensical checks only the links between pages. A link may lead to another host, but nothing may load from one."""
    for page in set(site.rglob("*.html")) - {site / "404.html"}:
        for tag, address in ADDRESS.findall(page.read_text(encoding="utf-8")):
            parts = urlsplit(address)
            if tag == "a" and (parts.scheme or not parts.path):
                continue
            target = (page.parent / unquote(parts.path)).resolve()
            if parts.netloc or not (target.is_relative_to(site.resolve()) and target.is_file()):
                yield f"{page.relative_to(site).with_suffix('.md')}: {address} does not exist in the site"


def relink(page: Path, source: Path, docs: Path, pages: Path) -> None:
    def on_site(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if target.is_relative_to(docs) or not target.is_relative_to(docs.parent) or not target.exists():
            return link[0]
        return link_from(page, show(target, docs.parent, pages / "project"))

    page.write_text(UPWARD_LINK.sub(on_site, source.read_text(encoding="utf-8")), encoding="utf-8")


def show(target: Path, project: Path, folder: Path) -> Path:
    """Writes a page with a text file's content, or with links to what a folder holds."""
    name = target.relative_to(project).as_posix()
    page = folder / f"{name.replace('/', '-').lstrip('.')}.md"
    if target.is_dir():
        entries = sorted(entry for entry in target.iterdir() if not entry.name.startswith((".", "__")))
        body = "\n".join(f"- [{entry.name}]({show(entry, project, folder).name})" for entry in entries)
    else:
        try:
            body = f"````{target.suffix.lstrip('.')}\n{target.read_text(encoding='utf-8').rstrip()}\n````"
        except UnicodeDecodeError:
            body = "This file is not text. Open it in a clone of the project."
    folder.mkdir(exist_ok=True)
    page.write_text(f"---\nsearch: {{exclude: true}}\n---\n\n# {name}\n\n{body}\n", encoding="utf-8")
    return page


def link_from(page: Path, target: Path) -> str:
    return Path(os.path.relpath(target, page.parent)).as_posix()


if __name__ == "__main__":
    if status := build(ROOT / "docs", ROOT / "build" / "docs"):
        sys.exit(status)
    print("Open build/docs/site/index.html")
