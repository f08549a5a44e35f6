"""What a command's start is measured against. Run as a script, this is a bare start of Ray with two idle actors."""

import compileall
import subprocess
import sys
import time
from pathlib import Path

import commonwatt
from commonwatt.coordinator.runtimes.ray_start import ray_session


def compile_bytecode() -> None:
    """As pip does when it installs. In a clone, PYTHONDONTWRITEBYTECODE would have every process do it again."""
    for layer in ("commonwatt", "community", "coordinator", "io", "local_solvers", "markets"):
        compileall.compile_dir(Path(commonwatt.__file__).resolve().parents[1] / layer, quiet=2)


def bare_start_seconds() -> float:
    """From launching the process until it has ended, as for a whole command."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-P", __file__], check=True)
    return time.perf_counter() - started


class Idle:
    def ready(self) -> bool:
        return True


if __name__ == "__main__":
    with ray_session():
        import ray

        actors = [ray.remote(num_cpus=0)(Idle).remote() for _ in range(2)]
        ray.get([actor.ready.remote() for actor in actors])
