"""Messages that the coordinator must refuse, sent to it in the middle of a run."""

import pickle
import ssl

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from commonwatt import InputError
from commonwatt.pilot.enrolment import read_key
from commonwatt.pilot.member.link import Link
from commonwatt.pilot.protocol.identity import new_certificate
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import VERSION, Answer, Reading
from support.pilot import Pilot, assert_valid, before_answers, village

EXPECTED = {
    "unknown member": (403, "not on the roster"),
    "another's name": (403, "signature"),
    "unsigned": (403, "signature"),
    "altered": (403, "signature"),
    "signed for another purpose": (403, "signature"),
    "replayed answer": (409, "not open"),
    "replayed join": (409, "joined already"),
    "later round": (409, "not open"),
    "another run": (410, "not in the run"),
    "swapped key": (403, "not signed by this member"),
    "new key in mid-run": (410, "has begun"),
    "oversized": (413, "over"),
    "oversized in chunks": (413, "over"),
    "short answer": (422, "must have"),
    "extra field": (422, "schema"),
    "pickle": (422, "schema"),
    "join of an older release": (426, "upgrade commonwatt"),
    "greeting of a newer release": (426, "ask the operator to upgrade"),
    "reading before the ending": (410, "not in the run"),
}


def bad_messages(pilot, participant, turn):
    """Each as purpose, body and headers, in the name of h0, whose own answer is still to come."""
    link = Link(pilot.roster, *read_key(pilot.homes["h0"], pilot.roster), 1.0)
    stranger = Ed25519PrivateKey.generate()
    earlier = Answer.model_validate_json(pilot.answers[-1])
    answer, join = earlier.model_copy(update={"turn": turn}), participant.join

    def signed(purpose, body, by=link):
        return purpose, body, by.headers(purpose, body)

    def changed(**changes):
        return answer.model_copy(update=changes).encoded()

    hello = join.signed.hello.model_copy(update={"exchange_key": Masks("h0").public_key})
    swapped = join.signed.model_copy(update={"hello": hello})
    renewed = swapped.model_copy(update={"signature": pilot.roster.sign(link.key, "hello", hello.encoded())})
    large = bytes(100_000)
    return link.client, {
        "unknown member": signed("invitation", b"", Link(pilot.roster, "stranger", stranger, 1.0)),
        "another's name": signed("answer", answer.encoded(), Link(pilot.roster, "h0", stranger, 1.0)),
        "unsigned": ("answer", answer.encoded(), {"commonwatt-member": "h0"}),
        "altered": ("answer", answer.encoded(), link.headers("answer", earlier.encoded())),
        "signed for another purpose": ("answer", answer.encoded(), link.headers("poll", answer.encoded())),
        "replayed answer": signed("answer", earlier.encoded()),
        "replayed join": signed("join", join.encoded()),
        "later round": signed("answer", changed(turn=(1, 9))),
        "another run": signed("answer", changed(run=bytes(32))),
        "swapped key": signed("join", join.model_copy(update={"signed": swapped}).encoded()),
        "new key in mid-run": signed("join", join.model_copy(update={"signed": renewed}).encoded()),
        "oversized": signed("answer", large),
        "oversized in chunks": ("answer", iter([large]), link.headers("answer", large)),
        "short answer": signed("answer", changed(sealed=bytes(12))),
        "extra field": signed("answer", answer.encoded()[:-1] + b',"more":1}'),
        "join of an older release": signed("join", join.model_dump_json(exclude={"version"}).encode()),
        "greeting of a newer release": signed("invitation", b'{"version": %d}' % (VERSION + 1)),
        "reading before the ending": signed("meter", Reading(run=answer.run, loads=b"").encoded()),
        "pickle": signed("answer", pickle.dumps(answer.model_dump())),
    }


@pytest.fixture(scope="module")
def disturbed(tmp_path_factory):
    pilot = Pilot(tmp_path_factory.mktemp("disturbed"), village())
    pilot.replies, pilot.answers, send = {}, [], Link.send

    def recording(self, purpose, body=b"", patient=True):
        if (self.member, purpose) == ("h0", "answer"):
            pilot.answers.append(body)
        return send(self, purpose, body, patient)

    def disturb(participant, request):
        if request.turn == (1, 3):
            client, messages = bad_messages(pilot, participant, request.turn)
            with client:
                for name, (purpose, body, headers) in messages.items():
                    pilot.replies[name] = client.post(f"/v1/{purpose}", content=body, headers=headers)
            pilot.impostor, pilot.old_tls = other_certificate(pilot), old_tls(pilot)

    with pytest.MonkeyPatch.context() as patch, before_answers("h0", disturb):
        patch.setattr(Link, "send", recording)
        pilot.result = pilot.run()
    return pilot


def other_certificate(pilot):
    roster = pilot.roster.model_copy(update={"certificate": new_certificate("127.0.0.1")[1]})
    with pytest.raises(InputError) as refusal:
        Link(roster, "h0", Ed25519PrivateKey.generate(), 1.0).send("invitation")
    return refusal.value


def old_tls(pilot):
    trust = ssl.create_default_context(cadata=pilot.roster.certificate)
    trust.maximum_version = ssl.TLSVersion.TLSv1_2
    try:
        return httpx.post(pilot.roster.url, verify=trust, trust_env=False)
    except httpx.TransportError as error:
        return error


@pytest.mark.parametrize("name", EXPECTED)
def test_is_refused(disturbed, name):
    status, words = EXPECTED[name]
    assert disturbed.replies[name].status_code == status and words in disturbed.replies[name].text


def test_only_tls_1_3_with_the_rosters_certificate_is_spoken(disturbed):
    assert "roster's certificate" in str(disturbed.impostor)
    assert isinstance(disturbed.old_tls, httpx.ConnectError)


def test_the_run_is_unharmed(disturbed, tmp_path):
    assert_valid(disturbed.community, disturbed.result)
    assert disturbed.result.summary["pilot"]["searches"] == 1
    assert disturbed.result.flows.equals(Pilot(tmp_path, village()).run().flows)
