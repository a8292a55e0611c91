"""The alerts fire for the manifest's pods: the real Prometheus, with each way of scraping them, on a mock cluster."""

import re
from contextlib import ExitStack
from urllib.parse import urlencode

import yaml

from tests.deploy.local import DEPLOY
from tests.deploy.mock_cluster import NAMESPACE, MockCluster
from tests.deploy.prometheus_server import await_value, running_prometheus


def objects_in(name):
    return {each["kind"]: each["spec"] for each in yaml.safe_load_all((DEPLOY / name).read_text()) if "spec" in each}


TEMPLATE = objects_in("kubernetes/readoutd.yaml")["StatefulSet"]["template"]
OPERATOR = objects_in("kubernetes/prometheus-operator.yaml")
PLAIN = DEPLOY / "prometheus" / "kubernetes.yml"
ALERTS = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yml").read_text())


def test_the_operator_gets_the_same_rules():
    assert OPERATOR["PrometheusRule"] == ALERTS


def job_of_pod_monitor(monitor):
    """The scrape job that the Prometheus Operator makes of a PodMonitor, as far as ours uses it."""
    (endpoint,) = monitor["podMetricsEndpoints"]
    selector = ",".join(f"{key}={value}" for key, value in monitor["selector"]["matchLabels"].items())
    own = [
        {re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", key): value for key, value in step.items()}
        for step in endpoint["relabelings"]
    ]
    return {
        "job_name": f"podMonitor/{NAMESPACE}/readoutd/0",
        "kubernetes_sd_configs": [{"role": "pod", "selectors": [{"role": "pod", "label": selector}]}],
        "relabel_configs": [
            {
                "action": "keep",
                "source_labels": ["__meta_kubernetes_pod_container_port_name"],
                "regex": endpoint["port"],
            },
            {"source_labels": ["__meta_kubernetes_namespace"], "target_label": "namespace"},
            {"source_labels": ["__meta_kubernetes_pod_name"], "target_label": "pod"},
            {"target_label": "job", "replacement": f"{NAMESPACE}/readoutd"},
            *own,
        ],
    }


def has_kubernetes_discovery(prometheus, folder):
    """Debian builds Prometheus without it. HTTP discovery then hands it the same targets and labels."""
    config = folder / "probe.yml"
    config.write_text("scrape_configs: [{job_name: probe, kubernetes_sd_configs: []}]")
    try:
        with running_prometheus(prometheus, config):
            return True
    except ChildProcessError as error:
        if "field kubernetes_sd_configs not found" not in str(error):
            raise
        return False


def write_config(folder, job, cluster, natively):
    """Write a configuration with this job pointed at the cluster, and with all waits short."""
    (discovery,) = job.pop("kubernetes_sd_configs")
    if natively:
        job["kubernetes_sd_configs"] = [discovery | {"api_server": cluster.url}]
    else:
        query = urlencode({"labelSelector": discovery["selectors"][0]["label"]})
        job["http_sd_configs"] = [{"url": f"{cluster.url}/targets?{query}", "refresh_interval": "200ms"}]
    folder.mkdir()
    (folder / "alerts.yml").write_text(yaml.safe_dump(ALERTS).replace("for: 1m", "for: 1s"))
    pace = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config = yaml.safe_load(PLAIN.read_text()) | {"global": pace, "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


def seen_by(server):
    """The pod behind each address that answers a scrape, and those that are down."""
    targets = server.ask("targets")["activeTargets"]
    scraped = {
        each["scrapeUrl"].split("/")[2]: each["labels"]["instance"] for each in targets if each["health"] == "up"
    }
    firing = server.query('ALERTS{alertname="ReadoutdDown", alertstate="firing", job="readoutd"}')
    return scraped, {labels.get("instance") for labels, _ in firing}


def test_a_pod_that_is_not_ready_or_has_vanished_is_down_but_not_one_that_was_replaced(program, tmp_path):
    natively = has_kubernetes_discovery(program("prometheus"), tmp_path)
    (plain,) = yaml.safe_load(PLAIN.read_text())["scrape_configs"]
    jobs = {"plain": plain, "operator": job_of_pod_monitor(OPERATOR["PodMonitor"])}
    with ExitStack() as stack:
        cluster = stack.enter_context(MockCluster(TEMPLATE))
        cluster.start("stranger", ready=False, labels={"app.kubernetes.io/name": "other"})
        pods = {name: cluster.start(name, ready=name != "unready") for name in ("unready", "replaced", "vanished")}
        configs = [write_config(tmp_path / name, job, cluster, natively) for name, job in jobs.items()]
        servers = [stack.enter_context(running_prometheus(program("prometheus"), config)) for config in configs]

        def await_down(*names):
            scraped = {address: f"{NAMESPACE}/{name}" for name, address in pods.items()}
            expected = scraped, {f"{NAMESPACE}/{name}" for name in names}
            await_value(lambda: [seen_by(server) for server in servers], [expected] * len(servers))

        await_down("unready")
        for name in ("replaced", "vanished"):
            cluster.delete(name)
            del pods[name]
        pods["replaced"] = cluster.start("replaced")
        await_down("unready", "vanished")
