"""One channel on the live page, in Chromium."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from readoutd.client.control import Control
from readoutd.labels import Confusion
from tests.web.watched_page import watched


@pytest.fixture
def visit(served, page):
    with watched(page, served.daemon) as home:
        yield lambda channel: page.goto(f"{home}#{channel}")


def test_it_shows_each_channel(served, page, visit):
    visit("bare")
    expect(page.locator("#history")).to_contain_text("No model yet")
    visit("q0")

    confusion = Confusion.of(served.shots.prepared, served.labels)
    expect(page.locator("#summary")).to_contain_text(f"{confusion.fidelity:.4f}")
    expect(page.locator("#confusion td small")).to_have_text([f"{n:,}" for n in confusion.counts[:2, [0, 1, 3]].flat])
    expect(page.locator("#history code").first).to_have_text(served.model.id)
    expect(page.locator("#latency .marker")).to_contain_text("budget 3 ms")
    expect(page.locator("#quantiles")).to_contain_text("40 frames")
    page.get_by_role("button", name="1 h").click()
    expect(page.locator("#trend .swap")).to_have_count(2)
    expect(page.locator("#trend .dot").first).to_be_visible()


def test_it_follows_the_daemon_and_keeps_users_text_as_text(served, page, visit, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    served.model.save(tmp_path / markup)
    visit("pushed")
    expect(page.locator("#empty")).to_contain_text("No channel pushed yet")
    with Control(served.daemon.control) as control:
        control.push("pushed", tmp_path / markup)
    expect(page.locator("#history")).to_contain_text(markup)
    assert page.locator("main img").count() == 0

    zeros = served.shots[np.flatnonzero(served.labels == 0)[:50]]
    for _ in range(600):
        if page.locator("#plane .label-0").count():
            break
        served.send("pushed", zeros)
        page.wait_for_timeout(100)
    expect(page.locator("#legend li")).to_have_text(["label 0"])

    page.route("**/live.json*", lambda route: route.abort())
    expect(page.locator("#state")).to_contain_text("The daemon does not answer. These figures are from")
    expect(page.locator("#verdict")).to_have_text("? unknown")
    page.unroute("**/live.json*")
    expect(page.locator("#state")).to_contain_text("Serving")


def test_a_shot_of_a_state_that_the_model_lacks_moves_no_figure(served, page, visit):
    with Control(served.daemon.control) as control:
        control.push("leaky", served.model)
    prepared = np.append(served.shots.prepared[:1000], np.uint8([2] * 200))
    served.send("leaky", served.shots.traces[:1200], prepared)
    fidelity = np.mean(served.labels[:1000] & 15 == prepared[:1000])
    visit("leaky")
    expect(page.locator("#confusion tr").last).to_contain_text("|2⟩not counted")
    expect(page.locator("#figures")).to_contain_text(f"Live fidelity{fidelity:.4f}")
    expect(page.locator("#trend .dot")).to_contain_text(f"{fidelity:.4f} on 1,000 shots")


def test_the_plane_takes_any_scale_and_a_dead_line(served, page, visit):
    content = json.loads(served.get("/live.json?channel=q0"))
    page.route("**/live.json*", lambda route: route.fulfill(json=content))
    for points in ([[0, 0]] * 9, [[1e-7, 0], [3e-7, 0]], [[2e9, 5], [2e9, 5]], [[1e300, -1e300], [0, 1]]):
        content["detail"] |= {"plane": {"1": points}, "one_quadrature": points[0][1] == 0}
        page.goto("about:blank")
        visit("q0")
        expect(page.locator("#plane .label-1")).to_be_visible()


@pytest.mark.filterwarnings("ignore::readoutd.ReadoutWarning")
def test_a_suspect_channel_stands_out_with_its_cause_and_drift(served, page, visit):
    with Control(served.daemon.control) as control:
        control.push("drifting", served.model)
    visit("drifting")
    row = page.locator("#summary")
    served.send("drifting", served.shots.traces @ [1, 1j] * 1j)
    expect(row).to_contain_text("drifting ▲ suspect the phase has turned by")
    expect(row).to_contain_text(re.compile(r"gain(88|89|90|91)\.\d°, [01]\.\d{3}"))
    for _ in range(2):
        served.send("drifting", served.shots.traces)
    expect(row).to_contain_text("● fine")
    expect(row).to_contain_text("gain0.0°, 1.000")
