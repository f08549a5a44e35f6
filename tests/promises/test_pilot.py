"""The pilot's released routes answer, and its keys, cards and roster in format 1 still serve."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app
from support import command

from .coordinator import coordinating, signed_post
from .released import RELEASED

MEMBERS = ("school", "shop")


@pytest.fixture
def pilot(stored):
    return stored / "pilot"


def printed(*arguments):
    done = CliRunner().invoke(app, ["pilot", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def enrol(folder, operator, port):
    """Makes a roster of the members' cards in `folder`, and returns its fingerprint."""
    cards = [folder / member / "card.json" for member in MEMBERS]
    said = printed("init", *cards, "-o", operator, "--minimum", 2, "--url", f"https://127.0.0.1:{port}")
    return re.search(r"\b[0-9a-f]{64}\b", said)[0]


def test_the_released_routes_answer(pilot, tmp_path, port):
    for member in MEMBERS:
        printed("keygen", member, "-o", tmp_path / member)
    operator = tmp_path / "operator"
    fingerprint = enrol(tmp_path, operator, port)
    # Unsigned, every path under /v1 is forbidden alike, known or not.
    with coordinating(pilot / "community.yaml", operator, tmp_path / "sums", port):
        statuses = {
            route: signed_post(port, route, operator, tmp_path / "shop", fingerprint)
            for route in [*RELEASED["routes"], "/v1/gossip"]
        }
    assert statuses.pop("/v1/gossip") == HTTPStatus.NOT_FOUND
    assert statuses.pop("/v1/invitation") == HTTPStatus.OK
    # The others get as far as finding the message empty.
    assert set(statuses.values()) == {HTTPStatus.UNPROCESSABLE_ENTITY}, statuses


def test_the_stored_cards_make_a_new_roster(pilot, port):
    enrol(pilot, pilot / "renewed", port)
    old, new = (json.loads((pilot / name / "roster.json").read_bytes())["members"] for name in ("operator", "renewed"))
    assert [(card["id"], card["public_key"]) for card in new] == [(card["id"], card["public_key"]) for card in old]


def test_the_stored_roster_keeps_its_fingerprint(pilot, port):
    """Members have compared it among themselves, and every signature covers it."""
    fingerprint = json.loads((pilot / "sums/summary.json").read_bytes())["pilot"]["roster"]
    with coordinating(pilot / "community.yaml", pilot / "operator", pilot / "new-sums", port):
        statuses = [
            signed_post(port, "/v1/invitation", pilot / "operator", pilot / "shop", claimed)
            for claimed in (fingerprint, fingerprint[::-1])
        ]
    assert statuses == [HTTPStatus.OK, HTTPStatus.FORBIDDEN]


def bring_up_to_date(operator, port):
    """Changes only what would tie a run to one port and to 825 days: the URL, and the certificate's dates."""
    key = serialization.load_pem_private_key((operator / "coordinator.key").read_bytes(), None)
    old, now = x509.load_pem_x509_certificate((operator / "coordinator.crt").read_bytes()), datetime.now(UTC)
    dates = now - timedelta(days=1), now + timedelta(days=1)
    draft = x509.CertificateBuilder(old.issuer, old.subject, old.public_key(), old.serial_number, *dates)
    for extension in old.extensions:
        draft = draft.add_extension(extension.value, extension.critical)
    certificate = draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()
    roster = json.loads((operator / "roster.json").read_bytes())
    roster |= {"url": f"https://127.0.0.1:{port}", "certificate": certificate}
    (operator / "roster.json").write_text(json.dumps(roster))
    (operator / "coordinator.crt").write_text(certificate)


def test_the_stored_keys_and_roster_run_a_pilot(pilot, port):
    def take_part(member):
        files = ["--roster", pilot / "operator/roster.json", "--key", pilot / member / "member.key"]
        return command("pilot", "member", pilot / member / "building.yaml", *files, "-o", pilot / member / "new-plan")

    bring_up_to_date(pilot / "operator", port)
    with coordinating(pilot / "community.yaml", pilot / "operator", pilot / "new-sums", port) as coordinator:
        with ThreadPoolExecutor() as threads:
            ended = list(threads.map(take_part, MEMBERS))
        assert [member.stderr for member in ended if member.returncode] == []
        assert coordinator.wait(60) == 0
    released, sums = (commonwatt.read_result(pilot / name) for name in ("sums", "new-sums"))
    for key in ("sharing", "minimum", "after_dropout"):
        assert sums.summary["pilot"][key] == released.summary["pilot"][key]
    bills = [commonwatt.read_result(pilot / member / "new-plan").cost for member in MEMBERS]
    assert sum(bills) == pytest.approx(released.cost, rel=0.002)
