"""The checked-in messages mean the same in every release."""

from types import SimpleNamespace

import jsonschema
import msgpack
import numpy as np
import pytest

from readoutd.results.classification import ShotDetails
from readoutd.wire.answer import decode_answer, encode_answer
from readoutd.wire.frame import KEYS, RejectedFrame, decode_frame, encode_frame
from readoutd.wire.names import channel_of, stream_of
from tests.wire.frames import GOLDEN, PROTOS, golden, packed, validate

FRAMES = [name for name in GOLDEN if name.startswith("frame")]
ANSWERS = [name for name in GOLDEN if name.startswith("answer")]


@pytest.mark.parametrize("name", GOLDEN)
def test_golden_messages_meet_their_schema(name):
    kind = name.partition("-")[0]
    validate(golden(name), kind)
    assert {"frame": stream_of, "answer": channel_of}[kind](GOLDEN[name]["topic"].encode())


@pytest.mark.parametrize("name", FRAMES)
def test_golden_frame_is_read_and_written(name):
    fields = GOLDEN[name]["fields"]
    frame = decode_frame(golden(name))
    shots = frame.as_shots()
    assert shots.traces.dtype == fields["dtype"]
    assert shots.traces.tolist() == fields["data"]
    for key in ("prepared", "phase", "adc_range", "channels", "sample_period"):
        assert np.asarray(getattr(shots, key)).tolist() == fields.get(key)
    echoed = {key: getattr(frame, key) for key in ("source", "run", "sent_ns")}
    assert echoed == {key: fields.get(key) for key in echoed}
    assert (frame.seq, frame.learn) == (fields["seq"], fields.get("learn", True))

    written = encode_frame(shots, frame.seq, learn=frame.learn, **echoed)
    assert msgpack.unpackb(written) == msgpack.unpackb(golden(name))


def test_a_channel_of_a_line_gets_its_own_column():
    frame = decode_frame(golden("frame-multiplexed"))
    assert list(frame.prepared_of(1)) == [1, 2, 0]
    assert frame.phase_of(1).tolist() == [0.5, 3.0, -0.125]


@pytest.mark.parametrize("name", ANSWERS)
def test_golden_answer_is_read_and_written(name):
    fields = GOLDEN[name]["fields"]
    answer = decode_answer("q0", golden(name))
    assert (answer.labels.dtype, answer.p1.dtype) == (np.uint8, np.float32)
    for key in ("labels", "p1", "p2", "p_start", "p_end", "outlier"):
        np.testing.assert_array_equal(np.array(getattr(answer, key), float), np.array(fields.get(key), float))
    for key in ("seq", "status", "model", "late", "error", "source", "run", "sent_ns", "suspect"):
        assert getattr(answer, key) == fields.get(key)
    assert (answer.correction and answer.correction.as_json()) == fields.get("correction")

    frame = SimpleNamespace(**{key: fields.get(key) for key in ("seq", "source", "run", "sent_ns")})
    arrays = [None if each is None else each.tobytes() for each in (answer.labels, answer.p1, answer.p2)]
    notes = answer.late, answer.error, answer.suspect, answer.correction
    details = answer.uncertainty and ShotDetails(answer.p_start, answer.p_end, answer.outlier, answer.uncertainty)
    written = encode_answer(frame, answer.status, answer.model, *arrays, *notes, details)
    assert msgpack.unpackb(written) == msgpack.unpackb(golden(name))


@pytest.mark.parametrize(
    "change",
    [
        {"v": 2},
        {"seq": -1},
        {"shape": [2, 2, 3]},
        {"dtype": "int64"},
        {"data": ...},
        {"channels": ["a/b"]},
        {"learn": 0},
        {"details": 1},
    ],
)
def test_schema_and_decoder_refuse_alike(change):
    with pytest.raises(jsonschema.ValidationError):
        validate(packed(**change), "frame")
    with pytest.raises(RejectedFrame):
        decode_frame(packed(**change))


@pytest.mark.parametrize("document", ["README.md", "schemas/frame.schema.json"])
def test_every_key_is_specified(document):
    text = (PROTOS / document).read_text().replace('"', "`")
    assert [key for key in KEYS if f"`{key}`" not in text] == []
