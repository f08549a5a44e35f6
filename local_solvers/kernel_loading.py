"""Has the whole kernel ready before a clock starts."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

import numpy as np
from filelock import FileLock

from commonwatt.community.errors import CommonwattWarning
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.store import memoryless
from commonwatt.local_solvers.kernel import cache as disk
from commonwatt.local_solvers.kernel.lattice import lattice_at
from commonwatt.local_solvers.kernel.meters import MeterPrices
from commonwatt.local_solvers.kernel_solver import KernelSolver

# The entry that lists those which make a whole kernel.
_CONTENTS = "contents"


def kernel_is_cached() -> bool:
    """Whether all that `load_kernel` needs is on disk, for this machine and undamaged."""
    contents = disk.read_entry(_CONTENTS)
    return contents is not None and all(disk.read_entry(name) is not None for name in contents.decode().split())


@cache
def load_kernel() -> None:
    """Loads the compiled code. If some is missing or damaged, one process compiles it while the others wait."""
    disk.drop_earlier_kernels()
    if kernel_is_cached():
        _call_every_function()
        return
    with ExitStack() as waiting:
        if (folder := disk.writable_folder()) is not None:
            # The lock only saves work, and some network disks have none.
            with suppress(OSError, NotImplementedError):
                waiting.enter_context(FileLock(folder / "lock"))
        _call_every_function()
        disk.write_entry(_CONTENTS, " ".join(sorted(disk.used_entries)).encode())
    if not kernel_is_cached():
        warnings.warn(
            "the compiled kernel could not be stored, so every run compiles it; "
            "set NUMBA_CACHE_DIR to a folder that you can write in",
            CommonwattWarning,
            stacklevel=2,
        )


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Has another process compile the kernel while the block runs. `load_kernel` waits for it, or takes over."""
    if disk.writable_folder() is None:
        yield
        return
    line = [sys.executable, "-P", "-c", f"from {__name__} import load_kernel; load_kernel()"]
    same_package = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    # Whatever stops it will stop the workers' own attempt too, and is reported from there.
    with subprocess.Popen(line, env=same_package, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _call_every_function() -> None:
    """A method of `KernelSolver` that enters compiled code belongs here."""
    zero, infinite, table = np.zeros(1), np.full(1, np.inf), np.zeros((1, 1))
    member = Member("", zero, zero, zero, zero, infinite, infinite, infinite, (memoryless("", "wear", draw_kw=zero),))
    solver = KernelSolver([member], 1.0)
    solver.iterate(MeterPrices(table, table, zero, zero, zero, zero, zero), 1.0, 1.0, 1)
    solver.bounds(table, table)
    solver.fix(solver.plans(), 0.0)
    solver.turn()
    solver.set_powers(zero, zero)
    solver.replanned(solver.plans(), lattice_at(TariffGroups(table, table)), np.inf)
