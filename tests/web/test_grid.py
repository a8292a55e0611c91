"""The grid of tiles, in Chromium, against one daemon with 50 channels that later grows to 500."""

import json
import re
import shlex
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from readoutd.client.control import Control
from readoutd.client.publisher import ShotPublisher
from readoutd.client.subscriber import LabelSubscriber
from readoutd.daemon.launch import launch
from readoutd.sim.simulate import simulate
from tests.one_fold import quick_train
from tests.web.watched_page import watched

pytestmark = pytest.mark.filterwarnings("ignore::readoutd.ReadoutWarning")

CONFIG = """
retrain = "off"
silent_after = "1h"
limits.channels = 500
channels.q30.silent_after = "1ms"
"""
WORST = {
    "q8": "▲ suspect, held",
    "q40": "○ no model",
    "q30": "■ silent",
    "q20": "◆ held",
    "q45": "● fine",
    "q44": "● fine",
}


class Chip:
    """A daemon's channels, each of which gets calibration shots with a chosen number of errors."""

    def __init__(self, daemon, control, digitizer, answers):
        self.daemon, self.control, self.digitizer, self.answers = daemon, control, digitizer, answers
        self.shots = simulate("integrated", 2000, seed=1)
        self.model = quick_train(self.shots, "matched-filter")
        labels = self.model.classify(self.shots).labels
        self.points = self.shots.traces[np.concatenate([np.flatnonzero(labels == state)[:500] for state in (0, 1)])]

    def send(self, channel, *frame):
        self.digitizer.send(channel, *frame, sample_period=self.shots.sample_period)
        self.answers.receive(60)

    def calibrate(self, channel, errors):
        """Send 500 shots of each state, for a fidelity of 1 − errors / 500."""
        prepared = np.repeat(np.uint8([1, 0, 1]), [errors, 500 - errors, 500])
        prepared[500 : 500 + errors] = 0
        self.send(channel, self.points, prepared)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    config = tmp_path_factory.mktemp("chip") / "chip.toml"
    config.write_text(CONFIG)
    with (
        launch("--config", config) as daemon,
        Control(daemon.control) as control,
        LabelSubscriber(daemon.labels) as answers,
        ShotPublisher(daemon.shots, timeout=60) as digitizer,
    ):
        chip = Chip(daemon, control, digitizer, answers)
        for name in (f"q{number}" for number in range(50)):
            if name != "q40":
                control.push(name, chip.model, hold=name in ("q8", "q20"))
            chip.calibrate(name, {"q44": 12, "q45": 15}.get(name, 10))
        chip.send("q8", chip.shots.traces * 3)
        yield chip


@pytest.fixture
def grid(chip, page):
    with watched(page, chip.daemon) as home:
        page.goto(home)
        expect(page.locator(".tile").first).to_be_visible()
        yield page


def tile(page, name):
    return page.locator(f'.tile[href="#{name}"]')


def names(page):
    return page.locator(".tile:not([hidden]) .name")


def change_replies(page, change):
    """Have the page get the daemon's reply as ``change`` alters it."""

    def answer(route):
        reply = route.fetch().json()
        change(reply)
        route.fulfill(json=reply)

    page.unroute("**/live.json*")
    page.route("**/live.json*", answer)


def test_fifty_tiles_fit_a_screen_worst_first_and_can_be_filtered(chip, grid):
    grid.set_viewport_size({"width": 1920, "height": 900})
    rest = [f"q{number}" for number in range(50) if f"q{number}" not in WORST]
    expect(names(grid)).to_have_text([*WORST, *rest])
    expect(grid.locator(".tile .verdict")).to_have_text([*WORST.values(), *["● fine"] * len(rest)])
    expect(tile(grid, "q45").locator(".fidelity")).to_have_text("0.9700")
    expect(tile(grid, "q40")).to_contain_text("send calibration shots")
    expect(tile(grid, "q30")).to_contain_text("no frame for")
    counts = ["all 50", "▲ suspect 1", "○ no model 1", "■ silent 1", "◆ held 2", "● fine 46", "▼ falling 0"]
    expect(grid.locator("#counts button")).to_have_text(counts)
    assert grid.evaluate("document.documentElement.scrollHeight") <= 900
    grid.set_viewport_size({"width": 375, "height": 700})
    assert grid.evaluate("document.documentElement.scrollWidth") <= 375

    grid.get_by_role("button", name="held").click()
    expect(names(grid)).to_have_text(["q8", "q20"])
    grid.get_by_role("searchbox").fill("Q2, q3")
    expect(names(grid)).to_have_text(["q20"])
    grid.reload()
    expect(names(grid)).to_have_text(["q20"])
    grid.get_by_role("searchbox").fill("<b>")
    expect(grid.get_by_text("No channel matches")).to_be_visible()


def test_a_tile_opens_its_history_whose_command_fetches_the_model(chip, grid, cli, tmp_path, monkeypatch):
    grid.get_by_role("searchbox").fill("q4")
    tile(grid, "q45").press("Enter")
    expect(grid.locator("#figures")).to_contain_text("Live fidelity0.9700")
    monkeypatch.chdir(tmp_path)
    assert cli(*shlex.split(grid.locator("#history .command").inner_text())[1:]).returncode == 0
    assert (tmp_path / f"{chip.model.id}.onnx").read_bytes() == chip.model.content

    grid.go_back()
    expect(tile(grid, "q45")).to_be_focused()
    expect(names(grid)).to_have_count(11)
    grid.go_forward()
    grid.get_by_role("link", name="All channels").click()
    expect(grid.get_by_role("searchbox")).to_have_value("q4")
    expect(names(grid)).to_have_count(11)


def test_noise_moves_no_tile_under_the_pointer_but_a_real_fall_does(chip, grid):
    chip.calibrate("q7", 10)
    chip.control.status()  # by whose reply the shots are counted
    next_step = 5 * (time.time() // 5 + 1)  # of a sparkline over two minutes
    grid.clock.install()
    before = names(grid).all_text_contents()
    tile(grid, "q3").hover()
    tile(grid, "q7").focus()
    chip.calibrate("q3", 20)
    expect(tile(grid, "q3").locator(".fidelity")).to_have_text("0.9700")
    chip.calibrate("q3", 30)
    grid.clock.fast_forward(20_000)
    expect(tile(grid, "q3").locator(".fidelity")).to_have_text("0.9600")
    assert names(grid).all_text_contents() == before

    grid.get_by_role("button", name="2 min").dispatch_event("click")
    time.sleep(max(0, next_step - time.time()))
    chip.calibrate("q7", 200)
    expect(tile(grid, "q7")).to_contain_text("▼ falling")
    expect(names(grid).first).to_have_text("q7")
    expect(tile(grid, "q7")).to_be_focused()
    assert tile(grid, "q7").locator("path").first.get_attribute("d").endswith("100.0")  # at the bottom

    def sink(reply):
        next(each for each in reply["channels"] if each["name"] == "q9").update(fidelity=0.9, low=True)

    change_replies(grid, sink)
    expect(grid.locator(".tile").nth(5)).to_have_text("q9● fine0.9000low for its model")
    grid.mouse.move(0, 0)
    expect(names(grid).nth(6)).to_have_text("q3")
    grid.unroute_all(behavior="wait")


def test_a_daemon_that_is_not_ready_or_lost_leaves_no_tile_fine(grid):
    warnings = {"store_warning": "<i>nearly full</i>", "last_dropped": "a frame was too large"}
    change_replies(grid, lambda reply: reply.update(warnings, ready=False, not_ready="its shot loop hangs"))
    expect(grid.locator("#state")).to_have_text("Not ready: its shot loop hangs")
    expect(grid.locator(".tile .verdict")).to_have_text(["? unknown"] * 50)
    expect(grid.get_by_role("alert")).to_contain_text(re.compile("<i>nearly full</i>.*a frame was too large"))
    grid.unroute("**/live.json*")
    expect(tile(grid, "q0")).to_contain_text("● fine")
    expect(grid.get_by_role("alert")).to_be_empty()

    grid.clock.install()
    with grid.expect_request("**/live.json*"):
        grid.route("**/live.json*", lambda route: None)  # as from a daemon that is stopped
    grid.clock.fast_forward(7000)
    expect(grid.locator("#state")).to_contain_text("The daemon does not answer")
    expect(tile(grid, "q0")).to_contain_text(re.compile(r"\? unknown.*was fine"))
    expect(grid.get_by_role("button", name="fine")).to_have_text("● fine ?")


def test_500_tiles_are_updated_in_place(chip, grid):
    for number in range(50, 500):
        if number % 10:
            chip.send(f"q{number}", chip.points[:1])
        else:
            chip.control.push(f"q{number}", chip.model)
    expect(grid.locator(".tile")).to_have_count(500)
    expect(grid.get_by_role("button", name="no model")).to_have_text("○ no model 406")
    assert len(json.dumps(grid.request.get(f"{grid.url}live.json").json())) < 500 * 200

    tile(grid, "q490").click()
    expect(grid.locator("#summary")).to_contain_text("q490")
    grid.keyboard.press("Escape")
    expect(tile(grid, "q490")).to_be_in_viewport()
    scrolled = grid.evaluate("""() => {
        window.moved = new Set();
        const note = (changes) => changes.forEach((each) => each.removedNodes.forEach((tile) => moved.add(tile)));
        new MutationObserver(note).observe(document.getElementById("tiles"), { childList: true });
        return scrollY;
    }""")
    chip.control.push("q51", chip.model, hold=True)
    expect(tile(grid, "q51")).to_contain_text("◆ held")
    expect(tile(grid, "q490")).to_be_focused()
    assert grid.evaluate("scrollY") == scrolled > 0
    assert grid.evaluate("[...moved].map((tile) => tile.hash)") == ["#q51"]
