"""The StatefulSet, and its replicas as real daemons behind one publisher."""

import shutil
import tomllib
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

import readoutd
from readoutd.daemon.settings.config import Config
from readoutd.daemon.settings.memory_bound import worst_case
from readoutd.units import parse_size
from tests.deploy.local import DEPLOY, PATIENCE, Host, await_ready, environment, running, tool

FILE = DEPLOY / "kubernetes" / "readoutd.yaml"
OBJECTS = {each["kind"]: each for each in yaml.safe_load_all(FILE.read_text())}
FILES = OBJECTS["ConfigMap"]["data"]
STATEFUL_SET = OBJECTS["StatefulSet"]["spec"]
PODS = [f"readoutd-{index}" for index in range(STATEFUL_SET["replicas"])]
STREAMS = {pod: FILES[f"{pod}.streams"].split(",") for pod in PODS}


def start_pod(stack, host, pod, keys):
    (container,) = STATEFUL_SET["template"]["spec"]["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    for name, text in FILES.items():
        host.path(f"{mounts['config']}/{name}").write_text(host.localised(text))
    for name in ("daemon.key_secret", "client.key"):
        shutil.copy(keys / name, host.path(f"{mounts['keys']}/{name}"))
    line = host.line(container["command"] + container["args"])
    return stack.enter_context(running(line, env=environment(POD_NAME=pod)))


def test_the_manifest_is_valid():
    assert tool("kubernetes-validate", "--strict", FILE) == ""


def test_a_pod_has_room_for_the_worst_case_of_memory_and_for_a_full_store():
    tables = tomllib.loads(FILES["readoutd.toml"])
    config = Config.model_validate({key: tables[key] for key in ("state", "limits", "trainer")})
    (container,) = STATEFUL_SET["template"]["spec"]["containers"]
    (claim,) = STATEFUL_SET["volumeClaimTemplates"]
    bound = worst_case(config, channels=50, senders=2, readers=2, clients=2, recorders=1, shot_bytes=1304)
    assert bound.total <= parse_size(container["resources"]["limits"]["memory"] + "B")
    assert config.limits.store <= 0.8 * parse_size(claim["spec"]["resources"]["requests"]["storage"] + "B")


def test_each_frame_is_answered_by_exactly_one_replica(cli, tmp_path):
    folder = tmp_path / "keys"
    cli("keygen", "daemon", "client", "stranger", "--out", folder)
    keys = {"key": folder / "client.key_secret", "server_key": folder / "daemon.key"}
    streams = [stream for pod in PODS for stream in STREAMS[pod]]
    traces = np.zeros((3, 5, 2), np.int16)

    with ExitStack() as stack:
        hosts = {}
        for pod in PODS:  # one after the other, so that the second cannot be given the free ports of the first
            hosts[pod] = Host(tmp_path / pod)
            await_ready(start_pod(stack, hosts[pod], pod, folder))
        labels, shots = ([host.addresses[name] for host in hosts.values()] for name in ("labels", "shots"))
        subscriber = stack.enter_context(readoutd.LabelSubscriber(labels, **keys))
        with readoutd.ShotPublisher(shots, timeout=PATIENCE, **keys) as publisher:
            sent = Counter((stream, publisher.send(stream, traces)) for _ in range(50) for stream in streams)
        answers = [subscriber.receive(PATIENCE) for _ in sent]
        assert Counter((answer.channel, answer.seq) for answer in answers) == sent

        for pod, host in hosts.items():
            with readoutd.Control(host.addresses["control"], **keys) as control:
                served = {name: channel["shots"] for name, channel in control.status()["channels"].items()}
            assert served == dict.fromkeys(STREAMS[pod], 150)

        stranger = keys | {"key": folder / "stranger.key_secret"}
        with pytest.raises(readoutd.DaemonError, match="refused"):
            readoutd.LabelSubscriber(labels, **stranger)
        with readoutd.ShotPublisher(shots, timeout=0.5, **stranger) as publisher, pytest.raises(TimeoutError):
            publisher.send(streams[0], traces)
        with (
            readoutd.Control(host.addresses["control"], timeout=0.5, **stranger) as control,
            pytest.raises(TimeoutError),
        ):
            control.status()
