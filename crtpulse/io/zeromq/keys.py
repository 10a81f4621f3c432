"""CURVE keys: a folder of ZeroMQ certificates that encrypts events and admits only known subscribers."""

import contextlib
import os
import re
import struct
import threading
from pathlib import Path

import zmq
from zmq.utils import z85

from crtpulse.errors import InputError
from crtpulse.io.output import check_output, written_whole
from crtpulse.io.text import read_text

_MAX_CERTIFICATE_BYTES = 1 << 16
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_ZAP_ADDRESS = "inproc://zeromq.zap.01"

Folder = str | os.PathLike[str]


def make_keys(folder: Folder, *, overwrite: bool = False) -> list[Path]:
    """Make the CURVE keys that encrypt events, and return the paths of the four files.

    One key pair is for publishers and one for subscribers. The files are ZeroMQ certificates, which
    ``zmq.auth.load_certificate`` reads. Only their owner can read them.

    Args:
        folder: Where to write them. Give it as ``keys`` to ``Publisher`` and ``Subscriber``.
        overwrite: Replace keys that are there, which otherwise raise ``InputError``.
    """
    _check_curve()
    texts = {}
    for role in ("publisher", "subscriber"):
        public, secret = (key.decode() for key in zmq.curve_keypair())
        text = f'metadata\ncurve\n    public-key = "{public}"\n'
        texts[Path(folder, f"{role}.key")] = text
        texts[Path(folder, f"{role}.key_secret")] = f'{text}    secret-key = "{secret}"\n'
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}; choose another folder") from None
    for path in texts:
        check_output(path, overwrite=overwrite)
    with written_whole(*texts) as drafts:
        for draft, text in zip(drafts, texts.values(), strict=True):
            draft.touch(0o600)
            draft.write_text(text)
    return list(texts)


def secure_publisher(socket: "zmq.Socket[bytes]", folder: Folder) -> None:
    """Encrypt a socket that is yet to bind, and admit only the folder's ``subscriber*.key``."""
    socket.curve_secretkey = _read_key(Path(folder, "publisher.key_secret"), "secret")
    paths = sorted(Path(folder).glob("subscriber*.key")) or [Path(folder, "subscriber.key")]
    admitted = {z85.decode(_read_key(path, "public")) for path in paths}
    socket.curve_server = True
    socket.zap_domain = b"crtpulse"
    handler = socket.context.socket(zmq.REP)
    handler.bind(_ZAP_ADDRESS)
    threading.Thread(target=_authenticate, args=(handler, admitted), name="crtpulse-zap", daemon=True).start()


def secure_subscriber(socket: "zmq.Socket[bytes]", folder: Folder) -> None:
    """Encrypt a socket that is yet to connect, and trust only the folder's ``publisher.key``."""
    socket.curve_serverkey = _read_key(Path(folder, "publisher.key"), "public")
    socket.curve_publickey = _read_key(Path(folder, "subscriber.key_secret"), "public")
    socket.curve_secretkey = _read_key(Path(folder, "subscriber.key_secret"), "secret")


def _authenticate(handler: "zmq.Socket[bytes]", admitted: set[bytes]) -> None:
    """Admit subscribers by ZAP (ZeroMQ RFC 27). Unlike pyzmq's authenticator, this ends with its context."""
    with handler, contextlib.suppress(zmq.ContextTerminated):
        handler.linger = 0
        while True:
            version, request, *_, key = handler.recv_multipart()
            handler.send_multipart([version, request, b"200" if key in admitted else b"400", b"", b"", b""])


def _read_key(path: Path, kind: str) -> bytes:
    _check_curve()
    if not path.is_file():
        raise InputError(f"there is no {path}; give the folder that 'crtpulse keys' made, or a copy of it")
    text = read_text(path, "key", _MAX_CERTIFICATE_BYTES)
    if match := re.search(rf"^\s*{kind}-key\s*=\s*[\"']({_Z85_KEY})[\"']", text, re.M):
        with contextlib.suppress(struct.error):
            return bytes(z85.encode(z85.decode(match[1].encode())))
    raise InputError(f"{path} holds no {kind} key; copy it again, or make new keys with 'crtpulse keys'")


def _check_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ lacks CURVE; 'pip install --upgrade pyzmq' brings one with it")
