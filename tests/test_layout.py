"""The rules of the architecture, and the package as it installs."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from importlib.metadata import version

import pytest

import commonwatt
from commonwatt.markets import KINDS
from support import ROOT, command

MAY_IMPORT = {
    "community": set(),
    "local_solvers": {"community"},
    "coordinator": {"community", "local_solvers"},
    "io": {"community"},
    "markets": {"community", "local_solvers", "coordinator", "io"},
    "pilot": {"community", "local_solvers", "coordinator", "io"},
}
FOLDERS = ["commonwatt", *MAY_IMPORT]
SOURCES = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def imported_in(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imports(path)]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    assert {name[1] for name in imported_in(layer) if name[0] == "commonwatt"} - {layer} <= MAY_IMPORT[layer]


def test_only_a_communitys_own_two_methods_reach_up_to_files_by_name():
    """`with_changes` and `save` belong on the class, so they load `io` when they are called."""
    by_name = re.compile(r'import_module\(f?"commonwatt\.(\w+)')
    reached = {
        (path.relative_to(ROOT).as_posix(), other)
        for layer, allowed in MAY_IMPORT.items()
        for path in (ROOT / layer).rglob("*.py")
        for other in by_name.findall(path.read_text(encoding="utf-8"))
        if other not in {layer, *allowed}
    }
    assert reached == {("community/community.py", "io")}


def test_no_files_import_each_other_in_a_circle():
    def module(path):
        parts = path.relative_to(ROOT).with_suffix("").parts
        return tuple(part for part in parts if part not in ("commonwatt", "__init__"))

    known = {module(path) for path in SOURCES}
    ours = {module(path): [tuple(name[1:]) for name in imports(path) if name[0] == "commonwatt"] for path in SOURCES}
    graph = {own: {name if name in known else name[:-1] for name in names} for own, names in ours.items()}
    assert set(TopologicalSorter(graph).static_order()) == known


def test_the_front_door_has_no_loose_modules_and_io_knows_no_market():
    assert {path.name for path in (ROOT / "commonwatt").glob("*.py")} == {"__init__.py", "__main__.py"}
    markets = "|".join(kind.replace("-", ".") for kind in KINDS)
    assert not [path for path in (ROOT / "io").rglob("*.py") if re.search(markets, path.read_text(encoding="utf-8"))]


def test_only_the_programmes_talk_to_a_milp_solver():
    users = [path for path in SOURCES if {name[0] for name in imports(path)} & {"cvxpy", "highspy"}]
    assert {path.parent for path in users} == {ROOT / "local_solvers/programs"}


def test_only_the_ray_runtime_imports_ray():
    users = {path.relative_to(ROOT).as_posix() for path in SOURCES if any(name[0] == "ray" for name in imports(path))}
    assert users and all(re.fullmatch(r"coordinator/runtimes/ray_\w+\.py", user) for user in users)


def test_the_vocabulary_imports_no_solver():
    assert not {name[0] for name in imported_in("community")} & {"cvxpy", "highspy", "numba", "osqp", "piqp"}


def test_the_audit_shares_no_code_with_the_solvers():
    modules = {name[2] for name in imported_in("community/audit") if name[0] == "commonwatt"}
    assert not modules & {"store", "member", "matching", "tables", "settlement"}


def test_help_loads_nothing_heavy():
    code = "import sys, commonwatt.cli.main; print(*{'cvxpy', 'numba', 'pandas', 'pydantic', 'ray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split() == []


def test_a_clone_imports_whatever_is_installed():
    """Ray's workers put the working folder first on their path."""
    without_finders = "import sys; sys.meta_path = [each for each in sys.meta_path if 'Editable' not in repr(each)]"
    code = f"{without_finders}; import commonwatt.io.results as module; print(module.__file__)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == str(
        ROOT / "io/results.py"
    )


def test_every_public_name_exists():
    assert all(getattr(commonwatt, name).__doc__ for name in commonwatt.__all__)


def test_the_version_is_that_of_the_installed_package():
    assert commonwatt.__version__ == version("commonwatt")
    assert command("--version").stdout == f"commonwatt {commonwatt.__version__}\n"


def test_the_wheel_holds_every_source_file(tmp_path):
    leftovers = shutil.ignore_patterns("__pycache__")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=leftovers)
    sources = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    build = [sys.executable, "-P", "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path / "dist", tmp_path]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next((tmp_path / "dist").iterdir())) as wheel:
        held = {name for name in wheel.namelist() if name.startswith("commonwatt/")}
    assert held == {"commonwatt/" + name.removeprefix("commonwatt/") for name in sources}
