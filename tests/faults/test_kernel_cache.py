"""The compiled code on disk is never stale, never trusted when damaged, and ready before the first round."""

import importlib
import os
import pickle
import sys
import tempfile

import pytest
from numba.core import codegen, event

import commonwatt
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.local_solvers import kernel_loading
from commonwatt.local_solvers.kernel import cache
from support import ROOT
from support.planning import plan, random_community

OUTER = """
from commonwatt.local_solvers.kernel.compiled import compiled
from tiny_inner import inner
@compiled
def outer(x): return inner(x) + 1
"""
INNER = """
from commonwatt.local_solvers.kernel.compiled import inlined
@inlined
def inner(x): return {factor} * x
"""


def forget():
    cache.writable_folder.cache_clear()
    cache._source_key.cache_clear()
    for name in ("tiny_outer", "tiny_inner"):
        sys.modules.pop(name, None)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A kernel of two files, and an empty cache and temporary folder."""
    (folder := tmp_path / "package/local_solvers/kernel").mkdir(parents=True)
    (folder / "tiny_outer.py").write_text(OUTER)
    (folder / "tiny_inner.py").write_text(INNER.format(factor=2))
    (tmp_path / "temporary").mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "_KERNEL", folder)
    monkeypatch.setattr(cache, "used_entries", set())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    yield folder
    forget()


def run():
    """What a new process would get, and whether it had to compile."""
    forget()
    outer = importlib.import_module("tiny_outer").outer
    return outer(10), bool(outer.stats.cache_misses)


def test_an_upgrade_of_a_called_file_is_compiled_anew_though_the_dates_stay(package):
    assert [run(), run()] == [(21, True), (21, False)]
    before = (package / "tiny_inner.py").stat()
    (package / "tiny_inner.py").write_text(INNER.format(factor=3))
    os.utime(package / "tiny_inner.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run() == (31, True)


def test_another_cpu_gets_its_own_code(package, monkeypatch):
    run()
    monkeypatch.setattr(codegen.JITCPUCodegen, "magic_tuple", lambda self: ("x86_64", "another", "+sse2"))
    assert run() == (21, True)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-50], lambda b: b[:900] + bytes(64) + b[964:]])
def test_a_damaged_cache_is_rebuilt(package, damage):
    run()
    for file in cache.writable_folder().iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(21, True), (21, False)]


def test_nothing_is_written_inside_the_package_and_what_numba_left_there_goes(package):
    """Either would stay after `pip uninstall`, and be imported in place of an editable install."""
    (package / "__pycache__").mkdir()
    for name in ("sweep.sweep-40.py311.nbi", "sweep.sweep-40.py311.1.nbc"):
        (package / "__pycache__" / name).touch()
    run()
    cache.drop_earlier_kernels()
    assert {file.name for file in package.rglob("*") if file.is_file()} == {"tiny_inner.py", "tiny_outer.py"}
    sources = [file for layer in ("local_solvers", "markets") for file in (ROOT / layer).rglob("*.py")]
    assert [file.name for file in sources if "njit(" in file.read_text().replace("cached_njit(", "")] == ["compiled.py"]


def test_a_kernel_that_nobody_has_used_for_a_month_goes(package):
    run()
    for name in ("kernel-old", "kernel-of-another-install"):
        (cache.writable_folder().parent / name).mkdir()
    for folder in (cache.writable_folder(), cache.writable_folder().parent / "kernel-old"):
        os.utime(folder, (0, 0))
    run()
    cache.drop_earlier_kernels()
    left = {folder.name for folder in cache.writable_folder().parent.iterdir()}
    assert left == {cache.writable_folder().name, "kernel-of-another-install"}


def test_a_home_that_cannot_be_written_gives_way_to_the_temporary_folder(package, tmp_path):
    (tmp_path / "cache").write_text("not even root can make a folder here")
    assert [run(), run()] == [(21, True), (21, False)]
    assert tmp_path / "temporary" in cache.writable_folder().parents


def test_with_nowhere_to_write_the_run_goes_on_with_a_warning(package, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "cache"))
    assert run() == (21, True)
    monkeypatch.setattr(kernel_loading, "_call_every_function", run)
    with pytest.warns(commonwatt.CommonwattWarning, match="set NUMBA_CACHE_DIR"):
        kernel_loading.load_kernel.__wrapped__()


def test_nothing_compiles_or_loads_once_the_kernel_is_ready(monkeypatch):
    """Requests arrive as Ray hands them over, with read-only arrays."""
    call, asked = LocalRuntime.call, []

    def as_through_ray(runtime, requests):
        buffers = []
        pickled = pickle.dumps(dict(requests), 5, buffer_callback=buffers.append)
        return call(runtime, pickle.loads(pickled, buffers=[bytes(each.raw()) for each in buffers]))

    kernel_loading.load_kernel()
    assert kernel_loading.kernel_is_cached()
    monkeypatch.setattr(LocalRuntime, "call", as_through_ray)
    monkeypatch.setattr(cache.CheckedCache, "load_overload", lambda self, *arguments: asked.append(self._name))
    with event.install_recorder("numba:compile") as compiling:
        result = plan(random_community(1, ("premium", "mixed", "minimum", "devices", "feeder")), gap=0.01)
    assert "replan" in set(result.iterations["stage"])
    assert not asked and not compiling.buffer
