"""deploy/prometheus and deploy/grafana, against the real Prometheus."""

import json
import math
import re
import shutil
import subprocess
import time

import numpy as np
import pytest
import yaml

from readoutd.client.control import Control
from readoutd.wire.control import CHANNEL_STATES
from tests.conftest import ROOT
from tests.deploy.prometheus_server import await_value, running_prometheus

PROMETHEUS, GRAFANA = ROOT / "deploy" / "prometheus", ROOT / "deploy" / "grafana"
OVERVIEW, DETAIL = (
    json.loads((GRAFANA / "dashboards" / f"{name}.json").read_text(encoding="utf-8"))
    for name in ("readoutd", "readoutd-channel")
)
TILES = OVERVIEW["panels"][0]
QUERIES = [target["expr"] for board in (OVERVIEW, DETAIL) for panel in board["panels"] for target in panel["targets"]]
QUERIES += [annotation["expr"] for annotation in DETAIL["annotations"]["list"]]
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]

THEN = (int(time.time()) // 7200 - 24) * 7200 + 3600  # two days ago, an hour into one of Prometheus's blocks
CHIP = {f"c{index}": ("fine", 0.99 - index / 1e4, 0.99 - index / 1e4, 2000) for index in range(41)} | {
    "fell": ("suspect", 0.97, 0.6, 2000),
    "rose": ("fine", 0.9, 0.95, 2000),
    "noisy": ("fine", 0.97, 0.94, 50),
    "perfect": ("fine", 1.0, 1.0, 2000),
    "uncalibrated": ("fine", None, None, 0),
    "bare": ("no-model", None, None, 0),
    "quiet": ("silent", 0.97, None, 0),
    "kept": ("held", 0.999, 0.999, 2000),
    "lost": (None, 0.97, None, 0),
}
"""Each channel's state at `THEN`, its fidelity earlier in that hour and at its end, and its shots of each state."""


def filled_in(query, channel=".+", wanted=""):
    """A query with values for Grafana's variables."""
    for name, value in {"channel": channel, "filter": wanted, "__rate_interval": "1m", "__range": "6h"}.items():
        query = query.replace(f"${name}", value)
    return query


def history_of_chip():
    """`CHIP` as OpenMetrics, each five minutes for an hour."""
    for ago in range(3300, -1, -300):
        for name, (state, before, now, shots) in CHIP.items():
            if state is None and ago < 900:
                continue
            series = {f'channel_state{{state="{each}",': each == (state or "fine") for each in CHANNEL_STATES}
            series |= {f'fidelity_window_shots{{prepared="{each}",': shots for each in (0, 1)}
            series["assignment_fidelity_ratio{"] = before if ago > 300 else now
            for start, value in series.items():
                if value is not None:
                    yield f'readoutd_{start}instance="then",channel="{name}"}} {float(value)} {THEN - ago}\n'
    yield "# EOF\n"


@pytest.fixture(scope="module")
def prometheus(program, served, tmp_path_factory):
    """A server with our configuration, but for its target and a shorter scrape interval. It remembers `CHIP`."""
    folder = shutil.copytree(PROMETHEUS, tmp_path_factory.mktemp("prometheus") / "config")
    (folder / "targets.yml").write_text(yaml.safe_dump([{"targets": [served.daemon.http]}]))
    config = folder / "prometheus.yml"
    config.write_text(config.read_text().replace("scrape_interval: 5s", "scrape_interval: 500ms"))
    (folder / "history").write_text("".join(history_of_chip()))
    backfill = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics", "history", "data"]
    subprocess.run(backfill, cwd=folder, capture_output=True, check=True)
    with running_prometheus(program("prometheus"), config) as server:
        yield server


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts_test.yml"])
def test_promtool(program, arguments):
    line = [program("promtool"), *arguments.split()]
    result = subprocess.run(line, cwd=PROMETHEUS, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_is_tested_and_documented_and_reads_only_exported_metrics(served):
    tests, exported = (PROMETHEUS / "alerts_test.yml").read_text(), served.get("/metrics")
    manual = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    for rule in RULES:
        assert (rule["alert"] in tests, rule["alert"] in manual) == (True, True), rule["alert"]
        for name in re.findall(r"readoutd_\w+", rule["expr"]):
            assert f"# TYPE {name} " in exported


def tiles(prometheus, wanted=""):
    """The title and the figure of each tile at `THEN`."""
    (target,) = TILES["targets"]
    legend = target["legendFormat"].replace("{{", "{").replace("}}", "}")
    result = prometheus.query(filled_in(target["expr"], wanted=wanted), time=THEN)
    unknown = TILES["fieldConfig"]["defaults"]["mappings"][0]["options"]
    return [
        (legend.format(**labels).strip(), None if unknown["from"] <= value <= unknown["to"] else round(value, 4))
        for labels, value in result
    ]


def test_the_tiles_come_worst_first_with_state_fidelity_and_trend(prometheus):
    assert tiles(prometheus) == [
        ("lost gone", None),
        ("fell suspect ↓", 0.6),
        ("bare no-model", None),
        ("quiet silent", None),
        ("kept held →", 0.999),
        ("noisy fine →", 0.94),
        ("rose fine ↑", 0.95),
        *((f"c{index} fine →", round(0.99 - index / 1e4, 4)) for index in reversed(range(41))),
        ("perfect fine →", 1.0),
        ("uncalibrated fine", None),
    ]
    assert [title.split()[0] for title, _ in tiles(prometheus, "C4$|ell")] == ["fell", "c4"]


def test_each_tile_has_one_colour_and_leads_to_its_detail(prometheus):
    patterns = [override["matcher"]["options"].strip("/") for override in TILES["fieldConfig"]["overrides"]]
    assert {sum(bool(re.search(pattern, title)) for pattern in patterns) for title, _ in tiles(prometheus)} == {1}
    (link,) = TILES["fieldConfig"]["defaults"]["links"]
    assert link["url"].startswith(f"/d/{DETAIL['uid']}?var-{DETAIL['templating']['list'][1]['name']}=")


def test_a_real_server_has_data_for_every_query(served, prometheus):
    empty = [filled_in(query) for query in QUERIES]

    def still_empty():
        served.send("traffic", served.shots[:10])
        empty[:] = [query for query in empty if all(math.isnan(value) for _, value in prometheus.query(query))]
        return empty

    await_value(still_empty, [])
    variable = re.fullmatch(r"label_values\((\w+), (\w+)\)", DETAIL["templating"]["list"][1]["query"])
    assert "q0" in prometheus.ask(f"label/{variable[2]}/values", **{"match[]": variable[1]})
    assert len(prometheus.ask("rules")["groups"][0]["rules"]) == len(RULES)


def test_a_shot_of_an_unknown_state_or_a_handful_of_shots_moves_no_fidelity(served, prometheus):
    queries = [filled_in(query, "stray", "stray") for query in QUERIES if re.search("fidelity|misassignment", query)]

    def figures_after(traces, prepared, total):
        served.send("stray", traces, prepared)
        counted = 'sum(readoutd_calibration_shots_total{channel="stray"})'
        await_value(lambda: prometheus.query(counted), [({}, total)])
        return [[round(value, 9) for _, value in prometheus.query(query)] for query in queries]

    with Control(served.daemon.control) as control:
        control.push("stray", served.model)
    shots, held_out = served.shots, round(served.model.info.confusion.fidelity, 9)
    handful = figures_after(shots.traces[:10], 1 - shots.prepared[:10], 10)
    assert {value for values in handful for value in values} == {2, held_out}  # 2 is the tile without a figure
    enough = figures_after(shots.traces, shots.prepared, 2010)
    assert all(enough)
    assert figures_after(shots.traces[shots.prepared == 0][:1], np.array([2]), 2011) == enough
    (rule,) = [rule for rule in RULES if rule["alert"] == "ReadoutdFidelityLow"]
    assert [labels for labels, _ in prometheus.query(rule["expr"]) if labels["channel"] == "stray"] == []
