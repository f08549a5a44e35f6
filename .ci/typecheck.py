"""Runs strict mypy on a folder of links laid out like the wheel, since mypy cannot follow `package-dir`.

It checks the package, or else the files that are named.
"""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def link_layout(folder: Path) -> None:
    mapping = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    sources = {entry.name: entry for entry in (ROOT / mapping.pop("commonwatt")).iterdir()}
    sources |= {name.removeprefix("commonwatt."): ROOT / source for name, source in mapping.items()}
    package = folder / "commonwatt"
    package.mkdir(parents=True, exist_ok=True)
    for stale in package.iterdir():
        stale.unlink()
    for name, source in sources.items():
        (package / name).symlink_to(source)


if __name__ == "__main__":
    # A fixed folder keeps mypy's cache valid between runs.
    layout = ROOT / ".mypy_cache" / "layout"
    link_layout(layout)
    targets = [str(Path(name).resolve()) for name in sys.argv[1:]] or ["-p", "commonwatt"]
    command = [sys.executable, "-m", "mypy", "--config-file", str(ROOT / "pyproject.toml"), *targets]
    sys.exit(subprocess.call(command, cwd=layout))
