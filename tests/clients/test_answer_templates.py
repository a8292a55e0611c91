"""Answers read through templates. The oracles are plain msgpack, `Answer`'s constructor and `decode_answer`."""

import dataclasses

import msgpack
import numpy as np
import pytest

from readoutd import Answer, Correction, FrameError
from readoutd.wire import answer_template
from readoutd.wire.answer import decode_answer
from readoutd.wire.answer_template import AnswerDecoder

TOPIC = b"labels/q0/"
DRIFT = {"phase": 0.5, "gain": 2.0, "offset": [1.0, 0.0]}


def fields_of(seq, shots=2, **others):
    rng = np.random.default_rng(seq)
    labels, p1 = rng.integers(0, 256, shots, np.uint8).tobytes(), rng.random(shots, np.float32).tobytes()
    usual = {"v": 1, "seq": seq, "status": "ok", "model": "m", "labels": labels, "p1": p1, "late": False}
    return usual | {"source": "s", "sent_ns": 2**60 + seq} | others


def outcome(decode, *arguments):
    try:
        values = vars(decode(*arguments))
    except FrameError as error:
        return str(error)
    return {key: (each.dtype, each.tobytes()) if isinstance(each, np.ndarray) else each for key, each in values.items()}


@pytest.fixture
def unpacked(monkeypatch):
    """The payloads that matched no template."""
    payloads = []

    def decode(channel, payload):
        payloads.append(payload)
        return decode_answer(channel, payload)

    monkeypatch.setattr(answer_template, "decode_answer", decode)
    return payloads


@pytest.mark.parametrize("shots", [0, 1, 300])
@pytest.mark.parametrize("others", [{}, {"run": "r", "late": True, "suspect": "why", "correction": DRIFT, "p2": b""}])
def test_a_run_of_answers_gives_what_was_packed_and_is_mostly_not_unpacked(shots, others, unpacked):
    decoder, seqs = AnswerDecoder(), [*range(120, 300), *range(65_500, 65_600), *range(2**32 - 50, 2**32 + 50)]
    sent = [fields_of(seq, shots, **others) for seq in seqs]
    sent = [fields | {"p2": fields["p1"][::-1]} if others else fields for fields in sent]
    for fields, answer in zip(sent, [decoder.decode([TOPIC, msgpack.packb(each)]) for each in sent], strict=True):
        arrays = {key: np.frombuffer(fields[key], "<f4") for key in ("p1", "p2") if key in fields}
        arrays["labels"] = np.frombuffer(fields["labels"], np.uint8)
        expected = {key: value for key, value in fields.items() if key != "v"} | arrays
        expected["correction"] = Correction(**DRIFT) if others else None
        assert outcome(lambda each: each, answer) == outcome(lambda given: Answer("q0", **given), expected)
    assert len(unpacked) < len(seqs) / 4


def test_any_changed_byte_gives_what_decode_answer_gives(monkeypatch, unpacked):
    decoder, payload = AnswerDecoder(), msgpack.packb(fields_of(300, p2=bytes(8), run="r"))
    for _ in range(20):
        decoder.decode([TOPIC, payload])
    monkeypatch.setattr(answer_template, "_LEARN_EVERY", 10**9)
    unpacked.clear()
    for place in range(len(payload)):
        for bit in range(8):
            changed = payload[:place] + bytes([payload[place] ^ 1 << bit]) + payload[place + 1 :]
            assert outcome(decoder.decode, [TOPIC, changed]) == outcome(decode_answer, "q0", changed)
    assert len(unpacked) == 8 * (len(payload) - 2 - 8 - 2 - 8 - 8)  # all but seq, sent_ns, labels, p1 and p2
    assert decoder.decode([b"labels/q1/", payload]).channel == "q1"
    with pytest.raises(FrameError, match="is no answer"):
        decoder.decode([TOPIC, b"", payload])


def test_keys_in_any_order_and_any_numbers_are_read_rightly(monkeypatch):
    monkeypatch.setattr(answer_template, "_LEARN_EVERY", 1)
    decoder, rng = AnswerDecoder(), np.random.default_rng(0)
    for _ in range(200):
        order, first = rng.permutation(10), int(rng.choice([0, 200, 2**40]))
        time = [{}, {"sent_ns": None}, {"sent_ns": -200}, {"sent_ns": 300}][rng.integers(4)]
        for seq in first, first + 1:
            items = list((fields_of(seq, **time) | {7: ["unknown"]}).items())
            payload = msgpack.packb(dict(items[index] for index in order))
            assert outcome(decoder.decode, [TOPIC, payload]) == outcome(decode_answer, "q0", payload)


@pytest.mark.parametrize("key", [*fields_of(0), "run", "error", "suspect", "p2", "correction", "p_start"])
def test_a_value_of_the_wrong_type_is_an_error_that_names_it(key):
    with pytest.raises(FrameError, match="wire format" if key == "v" else rf"\b{key} is "):
        decode_answer("q0", msgpack.packb(fields_of(0) | {key: 2.5}))


def test_an_answer_is_a_frozen_dataclass_with_arrays_of_its_own():
    decoder, message = AnswerDecoder(), [TOPIC, msgpack.packb(fields_of(300))]
    for _ in range(20):
        answer = decoder.decode(message)
        assert answer.labels.tobytes() == fields_of(300)["labels"]
        answer.labels[:] = answer.p1[:] = 0
        with pytest.raises(dataclasses.FrozenInstanceError):
            answer.seq = 0
        assert list(vars(answer)) == [field.name for field in dataclasses.fields(Answer)]
        assert dataclasses.replace(answer, missed=2).seq == 300
