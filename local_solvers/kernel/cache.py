"""The compiled kernel on disk: a file with a checksum for each function and signature.

Numba's own cache looks only at the file that defines a function, and aborts on damaged code. It also writes inside
the package, where `pip uninstall` leaves a folder that Python then imports in place of an editable install.
"""

import hashlib
import inspect
import os
import pickle
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize
from numba.core.runtime.nrt import rtsys

_KERNEL = Path(__file__).parent
_UNUSED_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The entries that this process has loaded or stored.
used_entries: set[str] = set()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _source_key(folder: Path) -> str:
    return _digest(*(path.read_bytes() for path in sorted(folder.rglob("*.py"))))


# Read with the code itself, in case pip replaces the files under a running process.
_source_key(_KERNEL)


def _folder_name() -> str:
    """Machines that share a disk get a folder each, unless their CPUs and compilers are the same."""
    cpu = registry.cpu_target.target_context.codegen().magic_tuple()
    compilers = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return f"kernel-{_source_key(_KERNEL)}-{_digest(cpu, compilers)}"


def _root() -> Path:
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if not (chosen := os.environ.get("NUMBA_CACHE_DIR")) and not os.path.isabs(users):
        raise FileNotFoundError("this user has no home")
    return Path(chosen or users).absolute() / "commonwatt"


def _private_temporary_folder() -> Path:
    """Loading code runs it, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir()) / f"commonwatt-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if user is not None and (folder.lstat().st_uid != user or folder.lstat().st_mode & 0o022):
        raise PermissionError(f"others can write in {folder}")
    return folder


@cache
def writable_folder() -> Path | None:
    """Where new code is stored: in the user's cache, or else among the temporary files."""
    for root in (_root, _private_temporary_folder):
        with suppress(OSError):
            folder = root() / _folder_name()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # Marks it as in use.
            with suppress(OSError):
                os.utime(folder)
            return folder
    return None


def read_entry(name: str) -> bytes | None:
    """None if it is absent or damaged. A cache that has become read-only, as in an image, still counts."""
    for place in (writable_folder, lambda: _root() / _folder_name()):
        with suppress(OSError):
            stored = (folder / name).read_bytes() if (folder := place()) else b""
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, content):
                return content
    return None


def write_entry(name: str, content: bytes) -> bool:
    """Says whether it was stored. A full disk must not end a run that has its code."""
    if (folder := writable_folder()) is None:
        return False
    unfinished = folder / f"{secrets.token_hex(8)}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(_checksum(name, content) + content)
        unfinished.replace(folder / name)
    except OSError:
        with suppress(OSError):
            unfinished.unlink()
        return False
    return True


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def drop_earlier_kernels() -> None:
    """Those that no install has used for a month, and what earlier releases had Numba store inside the package."""
    with suppress(OSError):
        for folder in own.parent.glob("kernel-*") if (own := writable_folder()) else ():
            if time.time() - folder.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        for layer in ("local_solvers", "markets"):
            for file in (_KERNEL.parents[1] / layer).glob("*/__pycache__/*.nb[ci]"):
                file.unlink(missing_ok=True)


class CheckedCache(caching.NullCache):
    """What Numba asks before it compiles a function, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._is_kernel = function.__name__, function.__module__.startswith(f"{__package__}.")
        # A market compiles functions of its own, which may call any other in its folder.
        self._key = _digest(function.__module__, _source_key(Path(inspect.getfile(function)).parent))

    def _entry(self, signature: object) -> str:
        return f"{self._name}-{_digest(self._key, str(signature))}"

    def load_overload(self, sig: object, target_context: Any) -> Any:
        if self._is_kernel:
            # The kernel calls nothing in Numba's libraries, which take longer to import than all else here.
            rtsys.initialize(target_context)
        else:
            target_context.refresh()
        if (content := read_entry(self._entry(sig))) is None:
            return None
        used_entries.add(self._entry(sig))
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: object, cres: Any) -> None:
        used_entries.add(self._entry(sig))
        write_entry(self._entry(sig), serialize.dumps(cres._reduce()))
