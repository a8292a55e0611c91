import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import readoutd
from readoutd import DataError, Shots
from readoutd.client.recording import Recording
from readoutd.daemon.loop.taps import AnswerFeed, Taps, tap_result, tap_token
from readoutd.wire.answer import decode_answer, encode_answer
from readoutd.wire.frame import decode_frame, encode_frame
from tests.daemon.rig import Rig

FIXTURES = Path(__file__).parents[1] / "fixtures" / "shots"
MODEL = "0123456789ab"
CODES = np.arange(60, dtype=np.uint16).reshape(10, 6, 1)
LINE = Shots(CODES, np.arange(20).reshape(10, 2) % 3, 2e-9, np.arange(20).reshape(10, 2) / 8, (0, 4095), ("a", "b"))


def record(recording, *frames):
    for seq, shots in frames:
        recording.add(encode_frame(shots, seq, source="s"))
    return recording.shots()


def test_every_field_is_kept_up_to_the_wanted_shot(tmp_path):
    with Recording(tmp_path, 7) as recording:
        shots = record(recording, (0, LINE[:4]), (1, LINE[4:4]), (2, LINE[4:8]), (3, LINE[8:]))
        assert recording.finished
        assert shots.traces.dtype == np.uint16
        for field in ("traces", "prepared", "phase", "sample_period", "adc_range", "channels"):
            np.testing.assert_array_equal(getattr(shots, field), getattr(LINE[:7], field))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("calibration", "rows"), [(False, [0, 1, 2, 3, 4]), (True, [2, 4])])
def test_shots_without_a_prepared_state_keep_their_place_or_are_left_out(tmp_path, calibration, rows):
    with Recording(tmp_path, calibration=calibration) as recording:
        shots = record(recording, (0, Shots(CODES[:2])), (1, Shots(CODES[2:5], [1, 255, 0])))
        assert shots.traces.tolist() == CODES[rows].tolist()
        assert shots.prepared.tolist() == np.array([255, 255, 1, 255, 0])[rows].tolist()


def test_repeats_are_left_out_and_gaps_are_counted(tmp_path):
    with Recording(tmp_path) as recording:
        recording.add(b"noise")
        assert recording.shots() is None
        shots = record(recording, (5, Shots(CODES[:1])), (5, Shots(CODES[:1])), (9, Shots(CODES[1:2])))
        assert (shots.traces.tolist(), shots.prepared) == (CODES[:2].tolist(), None)
        assert (recording.unreadable, recording.sequence.missed) == (1, 3)


@pytest.mark.parametrize(
    ("other", "change"),
    [
        (Shots(CODES[:, :5]), "samples changed from 6 to 5"),
        (Shots(CODES.astype(np.int16)), "dtype changed from uint16 to int16"),
        (Shots(CODES, phase=np.zeros(10)), "frames began to carry phase"),
    ],
)
def test_traces_of_another_kind_end_the_recording(tmp_path, other, change):
    with Recording(tmp_path) as recording:
        shots = record(recording, (0, Shots(CODES)), (1, other), (2, Shots(CODES)))
        assert (len(shots), recording.finished, recording.change) == (10, True, change)


class TappedLoop:
    """The shot loop's part in a tap, with a clock that ticks whenever it is read."""

    def __init__(self):
        self.now, self.feed = 0.0, AnswerFeed()
        self.taps = Taps(self.feed)
        self.read()

    def tick(self):
        self.now += 1e-6
        return self.now

    def receive(self, shots, seq, topic=b"line"):
        """Take a frame, and return the function that answers it with one label for all its shots."""
        payload, read_at = encode_frame(shots, seq), self.tick()
        self.taps.copy(topic, payload, read_at)

        def answer(channel, label, status="ok", count=None):
            count, model = len(shots) if count is None else count, MODEL if status == "ok" else None
            labels, p1 = bytes([label]) * count, np.arange(count, dtype="<f4").tobytes()
            self.feed.listener(read_at, channel, encode_answer(decode_frame(payload), status, model, labels, p1))

        return answer

    def read(self):
        return tap_result(self.taps.read(b"line", tap_token("t", True), self.now), True)


def statuses(answers):
    return np.array([each.status for each in answers.origins])[answers.origin].tolist()


def test_answers_find_their_frames_in_any_order_and_none_is_made_up(tmp_path):
    loop = TappedLoop()
    first, foreign, second, third = (loop.receive(LINE[:2], 0, topic) for topic in (b"line", b"x", b"line", b"line"))
    with Recording(tmp_path) as recording:
        fourth, fifth = loop.receive(LINE[:1], 1), loop.receive(LINE[:1], 2)
        foreign("a", 2), fourth("b", 1), fourth("a", 255, "shed"), fifth("a", 0, "rejected", 0), fifth("b", 0, count=3)
        recording.add_tapped(loop.read())
        for label, answer in enumerate((first, second, third)):
            answer("a", label)
        recording.add_tapped(loop.read())
        answers = recording.answers()
        assert answers.labels[:, 0].tolist() == [0, 0, 1, 1, 2, 2, 255, 255]
        assert statuses(answers)[-3:] == [["ok", "missing"], ["shed", "ok"], ["rejected", "missing"]]


def test_answers_follow_the_shots_that_are_kept_and_a_new_shot_loop_ends_the_wait(tmp_path):
    shots, old, new = Shots(CODES[:4], [255, 1, 255, 0]), TappedLoop(), TappedLoop()
    with Recording(tmp_path, 3, calibration=True, stream="line") as recording:
        old.receive(shots, 0)
        recording.add_tapped(old.read())
        new.receive(shots, 1)("line", 1)
        recording.add_tapped(new.read())
        assert recording.awaited == 0
        answers = recording.answers()
        assert statuses(answers) == ["missing", "missing", "ok"]
        np.testing.assert_array_equal(answers.p1, [np.nan, np.nan, 1])


def test_a_tap_that_lapses_costs_the_labeller_nothing_more():
    loop = TappedLoop()
    assert loop.feed.listener
    loop.taps.expire(60)
    assert loop.feed.listener is None


def test_a_daemon_that_sends_no_answers_gives_a_recording_without(tmp_path):
    with Recording(tmp_path) as recording:
        recording.add_tapped({"frames": [encode_frame(LINE, 0)]})
        assert (len(recording.shots()), recording.answers(), recording.awaited) == (10, None, 0)


def test_a_stored_recording_is_reproduced_with_its_stored_models(cli, tmp_path):
    file = FIXTURES / "answers-v1" / "recording.npz"
    answers = readoutd.read_answers(file)
    assert {each.status for each in answers.origins} == {"no-model", "ok"}
    assert any(each.correction for each in answers.origins)
    assert len(answers) == len(readoutd.read_shots(file)) == 3300
    assert "3,200 of 3,200 labels agree" in cli("classify", file.parent, file, "--out", tmp_path / "l.npz").stdout
    np.testing.assert_array_equal(np.load(tmp_path / "l.npz")["labels"], np.load(file)["shots.answer_labels"])

    # The first release takes any further .npy for shots or states.
    assert [name for name in zipfile.ZipFile(file).namelist() if name.endswith(".npy")] == ["traces.npy"]

    first, second = answers.models
    shutil.copy(file.with_name(f"{first}.onnx"), tmp_path / f"{second}.onnx")
    assert f"is model {first}, not {second}" in cli("classify", tmp_path, file, "--out", tmp_path / "l.npz").stderr


@pytest.mark.parametrize("name", ["traces", "shots.answer_origin", "shots.answer_table"])
def test_answers_that_do_not_match_their_shots_are_refused(tmp_path, name):
    arrays = dict(np.load(FIXTURES / "answers-v1" / "recording.npz"))
    np.savez(tmp_path / "cut.npz", **arrays | {name: arrays[name][1:]})
    with pytest.raises(DataError, match="damaged or belong to other shots"):
        readoutd.read_answers(tmp_path / "cut.npz")


def test_labels_that_differ_from_the_recorded_ones_are_counted(cli, tmp_path):
    arrays = dict(np.load(FIXTURES / "answers-v1" / "recording.npz"))
    arrays["shots.answer_labels"][-7:] ^= 1
    np.savez(tmp_path / "changed.npz", **arrays)
    outcome = cli("classify", FIXTURES / "answers-v1", tmp_path / "changed.npz", "--out", tmp_path / "l.csv")
    assert ("3,193 of 3,200 labels agree" in outcome.stdout, "7 labels differ" in outcome.stderr) == (True, True)


def test_the_answer_to_a_frame_that_lost_its_samples_is_not_given_to_the_next():
    rig, payload = Rig(), encode_frame(Shots(CODES), 0)
    taps, topic, token = Taps(rig.labeller.feed), b"shots/q0/", tap_token("t", True)
    taps.read(topic, token, rig.now)
    rig.receiver.receive(topic, b"", rig.now + 1, without_samples=replace(decode_frame(payload), data=b""))
    rig.now += 2
    taps.copy(topic, payload, rig.now)
    rig.receiver.receive(topic, payload, rig.now)
    assert [each["status"] for each in rig.run()] == ["shed", "no-model"]
    (tapped,) = tap_result(taps.read(topic, token, rig.now), True)["answers"]
    assert decode_answer("q0", tapped["answer"]).status == "no-model"
