import argparse
import shutil
import stat
from unittest import mock

import pytest
import zmq
import zmq.auth

from crtpulse import End, InputError
from crtpulse.io.zeromq import Publisher, Subscriber, make_keys
from crtpulse_cli.publishing import add_publish_flags, add_subscribe_flags, publisher_from

EVENT = End(receiver="north", time_s=1.0)


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return tmp_path / "keys"


def test_the_command_makes_private_files_and_keeps_them(cli, tmp_path):
    folder = tmp_path / "clés du site"
    assert cli("keys", folder).returncode == 0
    before = {path: path.read_text() for path in folder.iterdir()}
    assert [stat.S_IMODE(path.stat().st_mode) for path in before] == [0o600] * 4
    again = cli("keys", folder)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
    assert {path: path.read_text() for path in before} == before
    assert cli("keys", folder, "--force").returncode == 0
    assert all(path.read_text() != text for path, text in before.items())


def test_each_host_needs_only_its_own_secret(keys, tmp_path):
    for role, other in ("publisher", "subscriber"), ("subscriber", "publisher"):
        shutil.copytree(
            keys, tmp_path / role, ignore=shutil.ignore_patterns(f"{other}.key_secret", f"{role}.key")
        )
    with (
        Publisher("*", keys=tmp_path / "publisher") as publisher,
        Subscriber(publisher.endpoint, keys=tmp_path / "subscriber") as subscriber,
    ):
        publisher.wait_for(1)
        publisher.publish(EVENT)
        assert subscriber.receive(30) == EVENT


def test_plain_pyzmq_can_use_the_keys(keys):
    with Publisher("*", keys=keys) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(
            keys / "subscriber.key_secret"
        )
        socket.curve_serverkey, _ = zmq.auth.load_certificate(keys / "publisher.key")
        socket.subscribe("")
        socket.connect(publisher.endpoint)
        publisher.wait_for(1)
        publisher.publish(EVENT)
        assert (socket.recv_string(), socket.recv_json()) == ("end", EVENT.to_dict())


@pytest.mark.parametrize("holds", ["nothing", "other keys", "only the publisher's public key"])
def test_a_subscriber_without_the_key_gets_nothing(keys, tmp_path, holds):
    other = tmp_path / "other"
    make_keys(other)
    if holds.startswith("only"):
        shutil.copy(keys / "publisher.key", other)
    with (
        Publisher("*", keys=keys) as publisher,
        Subscriber(publisher.endpoint, keys=keys) as member,
        Subscriber(publisher.endpoint, keys=None if holds == "nothing" else other) as stranger,
    ):
        publisher.wait_for(1)
        while stranger.links[publisher.endpoint] == "waiting":
            assert stranger.receive(0.01) is None
        publisher.publish(EVENT)
        assert member.receive(30) == EVENT
        assert stranger.receive(0.1) is None
        assert stranger.links[publisher.endpoint] == "refused"


@pytest.mark.parametrize("text", [None, "", 'secret-key = "short"', f'secret-key = "{"#" * 40}"'])
def test_a_missing_or_damaged_key_is_named(keys, text):
    path = keys / "publisher.key_secret"
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises(InputError, match=r"publisher\.key_secret.*crtpulse keys"):
        Publisher("*", keys=keys)


@pytest.mark.parametrize(
    ("flags", "warns"),
    [(["tcp://*:5555"], True), (["tcp://*:5555", "--keys", "keys"], False), (["5555"], False)],
)
def test_publishing_beyond_loopback_without_keys_warns(flags, warns, capsys):
    parser = argparse.ArgumentParser()
    add_publish_flags(parser)
    add_subscribe_flags(parser)
    # Nothing is bound.
    with (
        mock.patch("crtpulse.io.zeromq.Publisher"),
        publisher_from(parser.parse_args(["--publish", *flags]), live=True),
    ):
        assert ("anyone who can reach" in capsys.readouterr().err) == warns
