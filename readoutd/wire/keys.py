"""CURVE keys, in ZeroMQ's certificate files: ``NAME.key`` is public, ``NAME.key_secret`` holds both halves."""

import os
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from readoutd.errors import ConfigError
from readoutd.files import read_settings_text
from readoutd.wire.names import check_name

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"

KeyFile = str | os.PathLike[str]

_ENTRY = re.compile(r"""^[^\S\n]*(public|secret)-key[^\S\n]*=[^\S\n]*["']?([^"'\s]*)""", re.MULTILINE)


@dataclass(frozen=True)
class KeyPair:
    """A public and a secret CURVE key, each of 40 Z85 characters, as sockets take them."""

    public: bytes
    secret: bytes = field(repr=False)


def write_keys(folder: Path, names: Iterable[str]) -> list[Path]:
    """Write a new key pair for each name, and return the files. No file is ever replaced."""
    files = {}
    for name in names:
        check_name(name, "key")
        public, secret = (key.decode() for key in zmq.curve_keypair())
        entries = f'metadata\ncurve\n    public-key = "{public}"\n'
        files[folder / (name + PUBLIC_SUFFIX)] = f"# Public CURVE key of {name}. Give it to the other side.\n{entries}"
        files[folder / (name + SECRET_SUFFIX)] = (
            f'# Secret CURVE key of {name}.\n{entries}    secret-key = "{secret}"\n'
        )
    for path in filter(os.path.lexists, files):
        raise ConfigError(f"{path} exists, and a new key would lock out its holder; choose another name or folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for path, text in files.items():
        # The mode is given at creation: a later chmod would leave the secret readable for a moment.
        mode = 0o600 if path.suffix == SECRET_SUFFIX else 0o644
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with open(descriptor, "w", encoding="ascii", newline="\n") as stream:
            stream.write(text)
    return list(files)


def read_key_pair(path: KeyFile) -> KeyPair:
    """Read a secret key file, and derive the public key from the secret one."""
    secret = _only_key(path, "secret", f"give the {SECRET_SUFFIX} file that `readoutd keygen` wrote")
    return KeyPair(zmq.curve_public(secret), secret)


def read_public_key(path: KeyFile) -> bytes:
    return _only_key(path, "public", f"give a {PUBLIC_SUFFIX} file that `readoutd keygen` wrote")


def read_public_keys(path: KeyFile) -> frozenset[bytes]:
    """Read the public key in a file, or those in all ``.key`` files of a folder."""
    if not os.path.isdir(path):
        return frozenset([read_public_key(path)])
    files = [file for file in Path(path).iterdir() if file.suffix == PUBLIC_SUFFIX and not file.name.startswith(".")]
    if not files:
        raise ConfigError(f"{path} holds no {PUBLIC_SUFFIX} file; copy the clients' public keys into it")
    return frozenset(map(read_public_key, files))


def _only_key(path: KeyFile, half: str, fix: str) -> bytes:
    keys = {key for kind, key in _ENTRY.findall(read_settings_text(path)) if kind == half}
    if len(keys) != 1:
        raise ConfigError(f"{path} holds {len(keys) or 'no'} {half} keys, but must hold one; {fix}")
    key = keys.pop().encode()
    if not _is_key(key):
        raise ConfigError(f"the {half} key in {path} is damaged; {fix}")
    return key


def _is_key(key: bytes) -> bool:
    """Whether these are 40 Z85 characters, of which every five stand for 32 bits."""
    if len(key) != 40 or not set(key) <= set(z85.Z85CHARS):
        return False
    try:
        z85.decode(key)
    except struct.error:
        return False
    return True
