"""Where a session looks for the shots and the labels. No address here is connected to, except the test's daemon."""

import pytest

import readoutd
from readoutd import ConfigError, DaemonError, DaemonTimeout
from readoutd.client.session.addresses import is_forwarded, is_this_machine, reachable


def shots_at(shots, control, dialled, folder=None, here=False):
    return reachable("shots", {"shots": shots, "control": control}, dialled, folder, lambda host: here)


@pytest.mark.parametrize(
    ("shots", "control", "dialled", "expected"),
    [
        ("tcp://127.0.0.1:1", "tcp://127.0.0.1:3", "tcp://localhost:3", "tcp://localhost:1"),
        ("tcp://0.0.0.0:1", "tcp://0.0.0.0:3", "tcp://lab.invalid:3", "tcp://lab.invalid:1"),
        ("tcp://*:1", "tcp://192.0.2.1:3", "tcp://192.0.2.1:3", "tcp://192.0.2.1:1"),
        ("tcp://[::]:1", "tcp://[::]:3", "tcp://[2001:db8::1]:3", "tcp://[2001:db8::1]:1"),
        ("tcp://0.0.0.0:1", "tcp://[::1]:3", "tcp://[::1]:3", "tcp://127.0.0.1:1"),
        ("tcp://0.0.0.0:1", "ipc://control", "ipc://control", "tcp://127.0.0.1:1"),
        ("tcp://[::]:1", "ipc://control", "ipc://control", "tcp://[::1]:1"),
        ("tcp://192.0.2.1:1", "tcp://192.0.2.1:3", "tcp://outside.invalid:3", "tcp://outside.invalid:1"),
        ("tcp://192.0.2.7:1", "tcp://192.0.2.1:3", "tcp://192.0.2.1:3", "tcp://192.0.2.7:1"),
        ("ipc://@shots", "tcp://127.0.0.1:3", "tcp://127.0.0.1:3", "ipc://@shots"),
    ],
)
def test_a_bound_address_becomes_one_to_connect_to(shots, control, dialled, expected):
    assert shots_at(shots, control, dialled) == expected


@pytest.mark.parametrize("shots", ["tcp://127.0.0.1:1", "ipc://@shots"])
def test_another_hosts_own_addresses_are_never_taken_for_this_ones(shots):
    with pytest.raises(DaemonError, match=r"only that machine can reach; start it with --shots tcp://0\.0\.0\.0:PORT"):
        shots_at(shots, "tcp://0.0.0.0:3", "tcp://lab.invalid:3")
    assert shots_at(shots, "tcp://0.0.0.0:3", "tcp://lab.invalid:3", here=True) == shots
    assert is_this_machine("127.0.0.1")


def test_a_path_is_found_from_the_daemons_folder_or_beside_the_control_socket(tmp_path):
    (tmp_path / "shots").touch()
    found, tcp = f"ipc://{tmp_path}/shots", "tcp://127.0.0.1:3"
    assert shots_at("ipc://shots", tcp, tcp, str(tmp_path)) == found
    assert shots_at("ipc://run/shots", "ipc://run/control", f"ipc://{tmp_path}/control") == found
    assert shots_at("ipc:///mounted/shots", "ipc:///mounted/control", f"ipc://{tmp_path}/control") == found
    with pytest.raises(DaemonError, match="not to be found from here; start it with an absolute path"):
        shots_at("ipc://shots", tcp, tcp)


def test_behind_a_forwarded_port_labels_count_only_from_that_daemons_models(daemon, served, model, sweep, monkeypatch):
    assert [is_forwarded(f"tcp://localhost:{port}", "tcp://0.0.0.0:3") for port in (3, 4)] == [False, True]
    monkeypatch.setattr("readoutd.client.session.link.is_forwarded", lambda *_: True)
    with readoutd.connect(daemon.control, timeout=120) as session:
        assert session.label(served, sweep).models == (model.id,)
        decode = readoutd.client.session.link.decode_answer
        monkeypatch.setattr(
            "readoutd.client.session.link.decode_answer",
            lambda channel, payload: decode(channel, payload.replace(model.id.encode(), b"0123456789ab")),
        )
        with pytest.raises(DaemonError, match="is a forwarded port, and another daemon answers"):
            session.label(served, sweep)


def test_connecting_to_nothing_raises(tmp_path):
    with pytest.raises(DaemonTimeout, match=r"no daemon answers at ipc://.*`readoutd serve`"):
        readoutd.connect(f"ipc://{tmp_path}/control", timeout=0.1)
    for options in ({"address": "7403"}, {"timeout": 0}, {"timeout": -1}, {"shots": "here"}):
        with pytest.raises(ConfigError):
            readoutd.connect(**{"address": f"ipc://{tmp_path}/control"} | options)
