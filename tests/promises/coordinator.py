"""A real coordinator on loopback, and requests to it as a member of the first release signs them."""

import hashlib
import http.client
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

from cryptography.hazmat.primitives.serialization import load_pem_private_key

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME, for which Python has no name: the stored certificate expires.
ANY_DATE = 0x200000
START_SECONDS = 120


@contextmanager
def coordinating(scenario, operator, output, port):
    """The process, once it listens. It is ended on leaving."""
    arguments = ["pilot", "coordinator", scenario, "--pilot", operator, "-o", output, "--port", port]
    with subprocess.Popen([sys.executable, "-P", "-m", "commonwatt", *map(str, arguments)]) as process:
        try:
            _await_listening(process, port)
            yield process
        finally:
            process.kill()


def _await_listening(process, port):
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.05)
    raise AssertionError("the coordinator did not start to listen")


def signed_post(port, route, operator, member, fingerprint):
    """The status of an empty message from the member whose key is in the folder `member`, named as that folder."""
    key = load_pem_private_key((member / "member.key").read_bytes(), None)
    statement = f"commonwatt pilot 1\n{fingerprint}\n{route.rpartition('/')[2]}\n".encode()
    signature = key.sign(statement + hashlib.sha256(b"").digest())
    trust = ssl.create_default_context(cafile=operator / "coordinator.crt")
    trust.verify_flags |= ANY_DATE
    connection = http.client.HTTPSConnection("127.0.0.1", port, context=trust, timeout=60)
    try:
        headers = {"commonwatt-member": member.name, "commonwatt-signature": signature.hex()}
        connection.request("POST", route, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()
