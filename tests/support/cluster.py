"""A real Ray cluster on this machine's loopback, and a look at the processes that a test started."""

import ipaddress
import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from commonwatt.coordinator.runtimes.ray_start import private_environment


def wait_for(condition, what, seconds=240, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


def family(pid):
    """A process and its descendants."""
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def living(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not living(processes), "killed processes to end")


def socket_ends(processes):
    """Both ends of every internet socket that the processes hold."""
    ends = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            ends |= {end for each in process.net_connections("inet") for end in (each.laddr, each.raddr) if end}
    return ends


def beyond_loopback(ends):
    return [end for end in ends if not ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback]


class Cluster:
    """`variables` is what a driver needs in order to join, and `raylets` has the process id of each node."""

    def __init__(self, variables, keeper, address, raylets):
        self.variables, self.keeper, self.address, self.raylets = variables, keeper, address, raylets

    def processes(self):
        return family(self.keeper.pid)

    def node_of(self, process):
        return next(name for name, pid in self.raylets.items() if process in family(pid))

    def kill_node(self, name):
        kill(family(self.raylets.pop(name)))


@contextmanager
def loopback_cluster():
    # Ray's socket paths must be short, and the private home has to outlive the nodes.
    with TemporaryDirectory(prefix="cw-", dir="/tmp", ignore_cleanup_errors=True) as folder:
        variables = private_environment(Path(folder)) | {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_TMPDIR": folder}
        line = [sys.executable, "-P", __file__]
        with subprocess.Popen(
            line, env=os.environ | variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        ) as keeper:
            try:
                yield Cluster(variables, keeper, *json.loads(keeper.stdout.readline()))
            finally:
                kill(family(keeper.pid))


def _keep_nodes():
    """Holds the nodes until standard input closes. `ray start` adds no worker node to a Ray that keeps to loopback."""
    assert (Path.home() / "ray_bootstrap_config.yaml").exists(), "start this through loopback_cluster"
    from ray import cluster_utils

    cluster, options = cluster_utils.Cluster(), {"node_ip_address": "127.0.0.1", "include_dashboard": False}
    nodes = {name: cluster.add_node(**options) for name in ("head", "first", "second")}
    raylets = {name: node.all_processes["raylet"][0].process.pid for name, node in nodes.items()}
    print(json.dumps([cluster.address, raylets]), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _keep_nodes()
