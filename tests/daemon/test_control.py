"""The control protocol: its codec, its specification, and a real daemon's socket."""

import base64
import json
import os
import platform
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jsonschema
import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

import readoutd
from bench.bench_control import fuzz_control
from readoutd import DaemonError, DaemonTimeout
from readoutd.wire.control import OPERATIONS, BadRequest, decode_reply, decode_request, encode_request
from readoutd.wire.frame import encode_frame

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "protos" / "control.md").read_text(encoding="utf-8")
REQUEST, REPLY = (
    json.loads((ROOT / "protos" / "schemas" / f"control-{kind}.schema.json").read_text())
    for kind in ("request", "reply")
)
GOOD = {"channel": "q0", "stream": "q0", "content": b"x", "name": "a", "model": "abcd", "token": "t"}
GOOD |= dict.fromkeys(("hold", "force", "wait", "answers"), True)
GOOD |= {"frames": 1, "method": "bank", "if_frequency": 5e7, "unit": "mV"}
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5)


def as_json(value):
    return json.loads(json.dumps(value, default=lambda binary: base64.b64encode(binary).decode()))


@pytest.fixture(scope="module")
def running(serving, models):
    with serving("--model", f"q0={models[0].path}") as daemon:
        yield daemon


@given(
    st.sampled_from(list(OPERATIONS)), st.dictionaries(st.sampled_from(["v", "id", "op", *GOOD]), VALUES, max_size=2)
)
def test_a_request_is_refused_or_meets_the_schema(op, changes):
    try:
        request = decode_request(msgpack.packb({"v": 1, "id": 3, "op": op} | GOOD | changes))
    except BadRequest as error:
        cause = str(error)
    else:
        assert request.arguments.keys() == OPERATIONS[request.op].keys()
        given_ = {key: value for key, value in request.arguments.items() if value is not None}
        jsonschema.validate(as_json({"v": 1, "op": request.op} | given_), REQUEST)
        return
    assert cause.split()[0] in changes


@given(st.binary() | VALUES.map(msgpack.packb))
def test_other_bytes_are_neither_a_request_nor_a_reply(payload):
    with pytest.raises(BadRequest):
        decode_request(payload)
    with pytest.raises(DaemonError, match="control protocol"):
        decode_reply(payload)


@pytest.mark.parametrize("op", OPERATIONS)
def test_the_schema_and_the_daemon_require_the_same_keys(op):
    for absent in OPERATIONS[op]:
        arguments = {key: GOOD[key] for key in OPERATIONS[op] if key != absent}
        if jsonschema.Draft202012Validator(REQUEST).is_valid(as_json({"v": 1, "op": op} | arguments)):
            assert decode_request(encode_request(0, op, **arguments)).op == op
        else:
            with pytest.raises(BadRequest, match=f"{absent} is missing"):
                decode_request(encode_request(0, op, **arguments))
    row = next(line for line in PAGE.splitlines() if line.startswith(f"| `{op}` |"))
    assert re.findall(r"`(\w+)`", row.split("|")[2]) == list(OPERATIONS[op])


def test_every_reply_meets_its_schema_also_through_req(running, shots, models):
    running.wires.ask("q0", shots.traces, prepared=shots.prepared, run="rabi", learn=False)
    running.wires.ask("empty", shots.traces[:1])
    steps = [
        ("hello", {}, "hello"),
        ("push", {"channel": "q0", "content": models[1].model.content}, "change"),
        ("rollback", {"channel": "q0"}, "change"),
        ("activate", {"channel": "q0", "model": models[1].id}, "change"),
        ("release", {"channel": "empty"}, "change"),
        ("list", {}, "listing"),
        ("pull", {"model": models[1].id[:4]}, "file"),
        ("tap", {"stream": "q0", "token": "t"}, "tap"),
        ("tap", {"stream": "q0", "token": "t", "answers": True}, "tap"),
        ("calibrate", {"channel": "q0", "token": "t"}, None),  # it is held
        ("calibrate", {"channel": "empty", "token": "t"}, "calibration"),
        ("upload", {"token": "t", "content": encode_frame(shots[:10], 1)}, "upload"),
        ("upload", {"token": "t", "content": encode_frame(readoutd.Shots(shots.traces[:10]), 0)}, None),
        ("discard", {"token": "t"}, "upload"),
        ("retrain", {"channel": "q0"}, None),
        ("nothing", {}, None),
        ("status", {}, "status"),
    ]
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(running.daemon.control)
        for number, (op, arguments, kind) in enumerate(steps):
            socket.send(msgpack.packb({"v": 1, "id": number, "op": op, "later": [1]} | arguments))
            reply = as_json(msgpack.unpackb(socket.recv()))
            jsonschema.validate(reply, REPLY)
            assert (reply["id"], reply["ok"]) == (number, kind is not None)
            if kind:
                jsonschema.validate(reply["result"], {"$ref": f"#/$defs/{kind}", "$defs": REPLY["$defs"]})
    status = reply["result"]
    assert [key for key in (*status, *status["channels"]["q0"]) if f"`{key}`" not in PAGE] == []


def test_the_examples_in_the_docs_run(running, models, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models[2].model.save("q0.onnx")
    for page in (PAGE, (ROOT / "docs" / "operating.md").read_text(encoding="utf-8")):
        (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
        exec(example.replace("tcp://127.0.0.1:7403", running.daemon.control), {})  # noqa: S102
    assert models[2].id in capsys.readouterr().out


def test_mutated_requests_all_get_a_reply(running, models):
    findings = fuzz_control(running.daemon, models[0].model, 900)
    assert findings.crashes == []
    assert min(findings.accepted, findings.refused) > 50


def test_a_client_tells_an_absent_daemon_from_a_silent_one_and_from_one_that_went_away(tmp_path):
    address = f"ipc://{tmp_path}/control"
    with readoutd.Control(address, timeout=0.2) as control, pytest.raises(DaemonTimeout, match="no daemon answers"):
        control.rollback("q0")
    with zmq.Context() as context, context.socket(zmq.ROUTER) as server, ThreadPoolExecutor() as pool:
        server.linger, server.rcvtimeo = 0, 120_000
        server.bind(address)
        with readoutd.Control(address, timeout=2) as control, pytest.raises(DaemonTimeout, match="no reply in 2 s"):
            control.list()
        assert decode_request(server.recv_multipart()[-1]).op == "list"  # and not the rollback, left in some queue
        with readoutd.Control(address, timeout=None) as control:
            asking = pool.submit(control.status)
            server.recv_multipart()
            server.close()
            with pytest.raises(DaemonError, match="went away"):
                asking.result(120)


def test_the_shot_loop_has_shorter_time_slices_than_the_supervisor_where_the_kernel_grants_them(running):
    def slices(pid):
        files = Path(f"/proc/{pid}/task").glob("*/sched")
        return {int(each) for file in files for each in re.findall(r"se\.slice\s*:\s*(\d+)", file.read_text())}

    pids = running.control.status()["pids"]
    assert {os.getpriority(os.PRIO_PROCESS, pid) for pid in (pids["shot-loop"], pids["supervisor"])} == {os.nice(0)}
    if tuple(map(int, re.findall(r"\d+", platform.release())[:2])) >= (6, 12) and slices(os.getpid()):
        assert 200_000 in slices(pids["shot-loop"])
        assert 20_000_000 in slices(pids["supervisor"])
