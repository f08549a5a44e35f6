"""How much memory this machine lets a run have."""

import sys
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def machine_bytes(processes: int = 1) -> float:
    """Its memory or its container's, with swap, unless the limits on that many processes leave less."""
    shared = min(psutil.virtual_memory().total, _container_bytes()) + psutil.swap_memory().total
    return float(min(shared, processes * process_bytes()))


def _container_bytes() -> float:
    """The least limit of this process's control groups, in either version, and of those above them."""
    files, limits = [], [inf]
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[2].lstrip("/"))
            for group in (own, *own.parents):
                files += [_GROUPS / group / "memory.max", _GROUPS / "memory" / group / "memory.limit_in_bytes"]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits)


def process_bytes() -> float:
    """What `ulimit -v` and `ulimit -d` leave."""
    if sys.platform == "win32":
        return inf
    import resource

    used = psutil.Process().memory_info()
    limits = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.rss}
    softs = ((resource.getrlimit(kind)[0], taken) for kind, taken in limits.items())
    return min((max(soft - taken, 0) for soft, taken in softs if soft != resource.RLIM_INFINITY), default=inf)
