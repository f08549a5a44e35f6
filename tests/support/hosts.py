"""Three hosts on a bridge, each with its own network, processes, name, home and disk, and with no route out."""

import json
import os
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import yaml

from commonwatt.coordinator.runtimes.ray_start import private_environment
from support import ROOT
from support.cluster import wait_for

ADDRESSES = {"head": "10.77.0.10", "first": "10.77.0.11", "second": "10.77.0.12"}
HEAD = f"{ADDRESSES['head']}:6379"
# Even with --node-ip-address, Ray asks for its own address by connecting a socket to a public one. Every such call
# goes through this function, so on these hosts it is pointed at the head.
_SITECUSTOMIZE = f"""
import importlib.machinery, sys
class KeepToOurHosts:
    def find_spec(self, name, path, target=None):
        if name != "ray._common.network_utils":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        def load_and_point(module):
            load(module)
            usual = module.node_ip_address_from_perspective
            module.node_ip_address_from_perspective = lambda address=None: usual("{HEAD}")
        spec.loader.exec_module = load_and_point
        return spec
sys.meta_path.insert(0, KeepToOurHosts())
"""
# On a host, with its own name service: importing Ray looks up `localhost`.
_PREPARE = """
import json, pathlib, ray.autoscaler._private.util as launcher
file = pathlib.Path("ray_bootstrap_config.yaml")
file.write_text(json.dumps(launcher.prepare_config(json.loads(file.read_text()))))
"""


def ip(*words):
    return subprocess.check_output(["ip", *map(str, words)], text=True)


class Host:
    def __init__(self, name, pid, variables):
        self.name, self.pid, self.variables = name, pid, variables

    def popen(self, line, variables=None, **options):
        """A shell line, in the host's home."""
        inside = ["nsenter", "-t", str(self.pid), "-n", "-m", "-u", "-p", "bash", "-c", f"cd && {line}"]
        return subprocess.Popen(inside, env=self.variables | (variables or {}), text=True, **options)

    def run(self, line, variables=None, status=0):
        """Returns what it printed. Ray's daemons would hold a pipe open."""
        log = Path(self.variables["HOME"]) / "last.log"
        with log.open("w") as stream:
            ended = self.popen(line, variables, stdout=stream, stderr=stream).wait(600)
        assert ended == status, log.read_text()
        return log.read_text()

    def set_link(self, state):
        ip("link", "set", f"to-{self.name}", state)


@contextmanager
def three_hosts(folder):
    """`folder / "own"` and Ray's folder are at the same path on each host, but on its own disk."""
    assert [link["ifname"] for link in json.loads(ip("-json", "link"))] == ["lo"], "run this inside `unshare -n`"
    ip("link", "add", "bridge0", "type", "bridge")
    ip("link", "set", "bridge0", "up")
    for name in ("own", "ray", "site"):
        (folder / name).mkdir()
    (folder / "site/sitecustomize.py").write_text(_SITECUSTOMIZE)
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{at} {name}\n" for name, at in ADDRESSES.items()))
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    token = secrets.token_hex(32)
    with ExitStack() as running:
        yield {name: running.enter_context(_host(name, folder, token)) for name in ADDRESSES}


@contextmanager
def _host(name, folder, token):
    (home := folder / name).mkdir()
    (home / "commonwatt-env").symlink_to(sys.prefix)
    (home / ".ray").mkdir(0o700)
    (home / ".ray/auth_token").touch(0o600)
    (home / ".ray/auth_token").write_text(token)
    variables = {key: value for key, value in os.environ.items() if key.startswith(("PYTHON", "NUMBA"))}
    variables |= private_environment(home) | {
        "PATH": f"{sys.prefix}/bin:{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")])),
        "RAY_TMPDIR": str(folder / "ray"),
    }
    # It would keep each node to its own loopback.
    del variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
    line = [
        "unshare",
        "-n",
        "-m",
        "-u",
        "-p",
        "--mount-proc",
        "--kill-child",
        "bash",
        "-c",
        "while sleep 1; do :; done",
    ]
    with subprocess.Popen(line) as keeper:
        try:
            (first_process,) = wait_for(psutil.Process(keeper.pid).children, "the host's first process")
            wait_for(lambda: first_process.name() == "bash", "its namespaces")
            ip("link", "add", f"to-{name}", "type", "veth", "peer", "name", "eth0", "netns", first_process.pid)
            ip("link", "set", f"to-{name}", "master", "bridge0", "up")
            host = Host(name, first_process.pid, variables)
            steps = [
                f"hostname {name}",
                f"ip link set lo up && ip address add {ADDRESSES[name]}/24 dev eth0 && ip link set eth0 up",
                *(f"mount --bind {folder / file} /etc/{file}" for file in ("hosts", "resolv.conf")),
                *(f"mount -t tmpfs tmpfs {folder / own}" for own in ("own", "ray")),
                'test -z "$(ip route show default)"',
            ]
            host.run(" && ".join(steps))
            yield host
        finally:
            # Every process of the host ends with its first.
            keeper.kill()


def start_ray(host):
    """As the launcher would, but for `ray stop`: a new host has nothing to stop."""
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    variables, role = {"RAY_AUTH_MODE": config["auth_mode"]}, "head" if host.name == "head" else "worker"
    if role == "head":
        # With no workers to bring up, the autoscaler logs in to none.
        config |= {"provider": {"type": "local", "head_ip": ADDRESSES["head"], "worker_ips": []}, "file_mounts": {}}
        Path(host.variables["HOME"], "ray_bootstrap_config.yaml").write_text(json.dumps(config))
        host.run(f"python -c '{_PREPARE}'")
        variables |= {"RAY_enable_autoscaler_v2": "1", "RAY_CLOUD_INSTANCE_ID": ADDRESSES["head"]}
        variables |= {"RAY_NODE_TYPE_NAME": "local.cluster.node"}
    else:
        variables |= {"RAY_HEAD_IP": ADDRESSES["head"]}
    (start,) = [line for line in config[f"{role}_start_ray_commands"] if "ray start" in line]
    return host.run(f"{start} --node-ip-address={ADDRESSES[host.name]}", variables)
