"""No test here binds or connects beyond loopback: such addresses only meet checks that open no socket."""

import stat
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import zmq
import zmq.auth

from readoutd import ConfigError, DaemonError, DaemonTimeout, LabelSubscriber, ShotPublisher
from readoutd.client import publisher as publisher_module
from readoutd.daemon.access import AccessControl, check_access
from readoutd.daemon.settings.config_file import load_config
from readoutd.wire.keys import read_key_pair, read_public_key, read_public_keys, write_keys
from tests.clients.sockets import PATIENCE, TRACES, answer, next_frame

ANY_PORT = "tcp://127.0.0.1:*"
REMOTE = "tcp://192.0.2.1:7401"


@pytest.fixture
def keys(tmp_path):
    write_keys(tmp_path, ["daemon", "known", "stranger"])
    return SimpleNamespace(
        folder=tmp_path,
        daemon={"key": tmp_path / "daemon.key_secret", "allow": [tmp_path / "known.key"]},
        known={"key": tmp_path / "known.key_secret", "server_key": tmp_path / "daemon.key"},
        stranger={"key": tmp_path / "stranger.key_secret", "server_key": tmp_path / "daemon.key"},
    )


@pytest.fixture
def guarded(keys):
    """The sockets of a daemon with a key."""
    context = zmq.Context()
    access = AccessControl(load_config(**keys.daemon), context)
    shots, labels = context.socket(zmq.SUB), context.socket(zmq.PUB)
    shots.rcvtimeo = 1000 * PATIENCE
    shots.subscribe("shots/")
    yield SimpleNamespace(access=access, shots=shots, labels=labels)
    context.destroy(0)


def test_keygen_writes_private_files_that_pyzmq_reads(cli, tmp_path):
    folder = tmp_path / "keys"
    outcome = cli("keygen", "--out", folder)
    assert outcome.returncode == 0
    assert {line.rpartition("/")[2] for line in outcome.stdout.split()} == {path.name for path in folder.iterdir()}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert stat.S_IMODE((folder / "daemon.key_secret").stat().st_mode) == 0o600
    public, secret = zmq.auth.load_certificate(folder / "daemon.key_secret")
    assert zmq.auth.load_certificate(folder / "daemon.key") == (public, None) == (zmq.curve_public(secret), None)
    assert secret.decode() not in outcome.stdout + outcome.stderr + repr(read_key_pair(folder / "daemon.key_secret"))


@pytest.mark.parametrize(("name", "words"), [("known", "exists"), ("../up", "cannot name a key")])
def test_keygen_replaces_nothing_and_stays_in_its_folder(cli, keys, name, words):
    before = {path: path.read_bytes() for path in keys.folder.iterdir()}
    outcome = cli("keygen", "new", name, "--out", keys.folder)
    assert (outcome.returncode, words in outcome.stderr) == (2, True)
    assert {path: path.read_bytes() for path in keys.folder.iterdir()} == before


def test_keys_that_pyzmq_wrote_are_read_also_after_a_trip_through_windows(tmp_path):
    public_file, secret_file = zmq.auth.create_certificates(tmp_path, "lab")
    public, secret = zmq.auth.load_certificate(secret_file)
    with open(public_file) as original:
        (tmp_path / "copy.key").write_text(original.read(), "utf-16", newline="\r\n")
    assert read_key_pair(secret_file).secret == secret
    assert read_public_keys(tmp_path) == {public}


@pytest.mark.parametrize("key", ["short", "#" * 40, "~" * 40])
def test_a_damaged_key_is_refused(tmp_path, key):
    (tmp_path / "a.key").write_text(f'curve\n    public-key = "{key}"\n')
    with pytest.raises(ConfigError, match="is damaged"):
        read_public_key(tmp_path / "a.key")


def test_a_public_key_in_place_of_a_secret_one_is_refused(keys):
    with pytest.raises(ConfigError, match=r"no secret keys.*\.key_secret"):
        read_key_pair(keys.folder / "known.key")


@pytest.mark.parametrize("flag", ["shots", "shots_from", "labels", "control"])
def test_an_address_beyond_loopback_needs_keys_or_insecure(keys, flag):
    with pytest.raises(ConfigError, match=r"beyond loopback.*--insecure"):
        check_access(load_config(**{flag: REMOTE}))
    assert check_access(load_config(**{flag: REMOTE}, insecure=True)) == (None, frozenset())
    assert check_access(load_config(**{flag: REMOTE}, **keys.daemon))[1] == {read_public_key(keys.folder / "known.key")}


def test_an_address_that_was_not_in_the_settings_is_refused_before_the_socket_is_touched():
    access = AccessControl(load_config(), context=None)
    for use in (access.bind, access.connect):
        with pytest.raises(ConfigError, match="beyond loopback"):
            use(None, REMOTE)


def test_a_publisher_does_not_bind_beyond_loopback_without_keys(monkeypatch):
    monkeypatch.delattr(publisher_module, "PublisherSocket")
    with pytest.raises(ConfigError, match="beyond loopback"):
        ShotPublisher(REMOTE, bind=True)


@pytest.mark.parametrize(("half", "words"), [("key", "list the clients"), ("allow", "daemon's own key")])
def test_a_key_and_an_allow_list_go_together(keys, half, words):
    with pytest.raises(ConfigError, match=words):
        check_access(load_config(**{half: keys.daemon[half]}))


def test_an_empty_allow_list_is_refused(keys):
    (keys.folder / "nobody").mkdir()
    with pytest.raises(ConfigError, match=r"holds no \.key file"):
        check_access(load_config(key=keys.daemon["key"], allow=keys.folder / "nobody"))


def test_only_a_listed_key_gets_to_send(keys, guarded):
    address = guarded.access.bind(guarded.shots, ANY_PORT)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(next_frame, guarded.shots)
        for unwanted in (keys.stranger, {}):
            with ShotPublisher(address, timeout=0.5, **unwanted) as publisher, pytest.raises(DaemonTimeout):
                publisher.send("unwanted", TRACES)
        with ShotPublisher(address, timeout=PATIENCE, **keys.known) as publisher:
            publisher.send("wanted", TRACES)
    assert first.result()["topic"] == "shots/wanted/"


def test_only_a_listed_key_gets_to_read(keys, guarded, monkeypatch, caplog):
    address = guarded.access.bind(guarded.labels, ANY_PORT)
    with pytest.raises(DaemonError, match="refused this client"):
        LabelSubscriber(address, **keys.stranger)
    assert read_public_key(keys.folder / "stranger.key").decode() in caplog.text

    monkeypatch.setenv("READOUTD_KEY", str(keys.known["key"]))
    monkeypatch.setenv("READOUTD_SERVER_KEY", str(keys.known["server_key"]))
    with LabelSubscriber(address) as subscriber:
        answer(guarded.labels, "q0", 4)
        assert subscriber.receive(PATIENCE).seq == 4


def test_a_digitizer_that_binds_needs_a_listed_key_too(keys, guarded):
    with (
        ShotPublisher(ANY_PORT, bind=True, timeout=0.5, **keys.stranger) as stranger,
        ShotPublisher(ANY_PORT, bind=True, timeout=PATIENCE, **keys.known) as known,
    ):
        for publisher in (stranger, known):
            guarded.access.connect(guarded.shots, publisher.addresses[0])
        with pytest.raises(DaemonTimeout):
            stranger.send("unwanted", TRACES)
        known.send("wanted", TRACES)
    assert next_frame(guarded.shots)["topic"] == "shots/wanted/"


def test_half_of_a_clients_keys_is_a_mistake(keys):
    with pytest.raises(ConfigError, match="--server-key"):
        ShotPublisher(ANY_PORT, key=keys.known["key"])


def test_a_port_in_use_is_one_sentence(guarded):
    address = guarded.access.bind(guarded.shots, "tcp://localhost:0")
    with pytest.raises(DaemonError, match=f"cannot bind {address}: Address already in use; stop"):
        guarded.access.bind(guarded.labels, address)
