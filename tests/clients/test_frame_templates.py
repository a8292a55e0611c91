"""Frames made from templates. The oracles are plain msgpack, `encode_frame`, and a sender that has seen no frame."""

import itertools

import msgpack
import numpy as np
import pytest

from readoutd import ConfigError, DataError, ShotPublisher, Shots
from readoutd.client import frame_templates
from readoutd.client.frame_templates import FrameTemplates
from readoutd.wire.frame import encode_frame
from tests.clients.sockets import next_frame, shot_socket
from tests.clients.test_queues import subscribed

USUAL = {"source": "s", "stream": "q0", "prepared": None, "run": None, "learn": True, "details": False}
USUAL |= dict.fromkeys(("sample_period", "adc_range", "phase", "channels"))
SENT_AS = {"c8": "<f4", "c16": "<f8", ">c8": "<f4", "f2": "<f4", "f4": "<f4", "f8": "<f8", "i8": "<f8"}
SENT_AS |= {"i1": "i1", "u1": "u1", "i2": "<i2", ">i2": "<i2", "u2": "<u2", "i4": "<i4"}
LAYOUTS = {
    "contiguous": lambda array: array,
    "strided": lambda array: np.repeat(array, 2, axis=1)[:, ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "Fortran": np.asfortranarray,
    "Shots": Shots,
    "masked": np.ma.masked_array,
}
POINTS = np.array([[1 + 2j], [3 + 4j]], np.complex64)


def encoded(templates, traces, seq=0, **given):
    template, *arrays = templates.for_arguments(traces=traces, **USUAL | given)
    return bytes(template.fill(seq, 2**60, *arrays))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_type_layout_and_size_gives_the_plain_msgpack_of_its_samples(layout):
    templates, rng = FrameTemplates(), np.random.default_rng(0)
    for (dtype, sent_as), shots, seq in itertools.product(SENT_AS.items(), (0, 1, 16, 4096, 4097), (127, 2**32)):
        values = rng.integers(0, 100, (shots, 8, 2))
        traces = LAYOUTS[layout]((values @ [1, 1j] if "c" in dtype else values).astype(dtype))
        fields = {"v": 1, "seq": seq, "source": "s", "sent_ns": 2**60, "shape": [shots, 8, 2]}
        fields |= {"dtype": np.dtype(sent_as).name, "data": values.astype(sent_as).tobytes()}
        assert encoded(templates, traces, seq) == msgpack.packb(fields), (dtype, shots)


@pytest.mark.parametrize("shots", [2, 9000])
def test_every_mix_of_options_gives_the_bytes_of_encode_frame(shots):
    templates, rng = FrameTemplates(), np.random.default_rng(0)
    choices = {
        "run": (None, "é" * 40),
        "learn": (True, False),
        "details": (False, True),
        "channels": (None, ["a", "b"]),
    }
    choices |= {"sample_period": (None, 2e-9), "adc_range": (None, [-8, 7]), "prepared": (None, 3), "phase": (None, 99)}
    for mix in 2 * list(itertools.product(*choices.values())):
        given = dict(zip(choices, mix, strict=True))
        for key in "prepared", "phase":
            given[key] = given[key] and rng.integers(0, given[key], (shots, 2) if given["channels"] else shots)
        traces = rng.random(2 * shots, np.float32).view(np.complex64)
        sender = {key: given.pop(key) for key in ("run", "learn", "details")}
        expected = encode_frame(Shots(traces, **given), 300, source="s", sent_ns=2**60, **sender)
        assert encoded(templates, traces, 300, **given, **sender) == expected
        assert encoded(templates, Shots(traces, **given), 300, **sender) == expected


@pytest.mark.parametrize(
    ("sound", "wrong"),
    [
        ({"prepared": [0, 1]}, {"prepared": [0, 3]}),
        ({"prepared": [0, 1]}, {"prepared": [0]}),
        ({"phase": [0, 1]}, {"phase": ["0", "1"]}),
        ({"sample_period": 1}, {"sample_period": True}),
        ({"sample_period": 1}, {"sample_period": 1 + 0j}),
        ({"adc_range": (0, 1)}, {"adc_range": (False, True)}),
        ({}, {"adc_range": ()}),
        ({}, {"channels": []}),
        ({"channels": ["a"]}, {"channels": [["a"]]}),
        ({}, {"stream": ["q0"]}),
        ({"run": "r"}, {"run": ["r"]}),
    ],
    ids=str,
)
def test_a_mistake_is_refused_in_the_same_words_after_a_sound_frame_like_it(sound, wrong):
    used, errors = FrameTemplates(), []
    encoded(used, POINTS, **sound)
    for templates in FrameTemplates(), used, used:
        with pytest.raises((ConfigError, DataError)) as caught:
            encoded(templates, POINTS, **wrong)
        errors.append(repr(caught.value))
    assert len(set(errors)) == 1


def test_a_list_that_the_caller_changes_is_read_again():
    templates, codes = FrameTemplates(), [-8, 7]
    encoded(templates, POINTS, adc_range=codes)
    codes[1] = 9
    assert msgpack.unpackb(encoded(templates, POINTS, adc_range=codes))["adc_range"] == [-8, 9]


def test_a_new_run_for_every_frame_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(frame_templates, "_MAX_TEMPLATES", 8)
    templates = FrameTemplates()
    for run in map(str, range(30)):
        assert msgpack.unpackb(encoded(templates, POINTS, run=run))["run"] == run
    assert len(templates._known) <= 8


def test_an_array_may_be_overwritten_as_soon_as_it_is_sent(context):
    daemon, address = shot_socket(context, rcvhwm=1)
    with ShotPublisher(address, timeout=0.2) as publisher:
        subscribed(daemon, publisher)
        for shots in 1, 100, 400, 1500:  # of 4 KiB: joined, copied, lent, and lent and counted
            traces, sent = np.empty((shots, 512, 2), np.float32), {}
            for value in range(6):
                traces[:] = value
                sent[publisher.send("q0", traces)] = traces.tobytes()
            traces[:] = -1
            while sent:
                frame = next_frame(daemon)
                assert frame["seq"] == 0 or frame["data"] == sent.pop(frame["seq"])
