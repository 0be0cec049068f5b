"""The shipped Prometheus rules, evaluated by promtool over invented series of one sample a minute."""

import re
import subprocess

import pytest
import yaml

from support import ROOT, program
from support.prometheus import SHIPPED, shipped

RULES = {rule["alert"]: rule for group in shipped("merate.rules.yml")["groups"] for rule in group["rules"]}
SITE = 'job="merate",instance="pi:9775",site="lab"'
UP = 'up{job="merate",instance="pi:9775"}'
DRIFT = f'merate_station_alert{{{SITE},kind="drift",station="MSF"}}'

# Well until minute 19, at fault from 20 to 49, and well again until 110.
RAISED, LOWERED = "0x19 1x29 0x60", "1x19 0x29 1x60"
# Rule: the series that shows its fault, its values, and the minute at which the rule must notice.
FAULTS = {
    "MerateStationDrift": (DRIFT, RAISED, 20),
    "MerateStationSilent": (f'merate_station_alert{{{SITE},kind="silent",station="MSF"}}', RAISED, 20),
    "MerateClockFault": (f'merate_site_alert{{{SITE},kind="clock"}}', RAISED, 20),
    "MerateStationsDisagree": (f'merate_site_alert{{{SITE},kind="disagree"}}', RAISED, 20),
    "MerateSourceFailing": (f'merate_source_alert{{{SITE},source="counter"}}', RAISED, 20),
    "MerateDown": (UP, LOWERED, 20),
    "MerateNotScraped": (UP, "1x19 stale _x29 1x60", 20),
    "MerateStuck": (f"merate_last_progress_timestamp_seconds{{{SITE}}}", "0+60x19 1140x29 3000+60x60", 25),
    "MerateRestarting": (f"merate_start_timestamp_seconds{{{SITE}}}", "0x19 1+1x29 30x60", 24),
    "MerateStoreFailing": (f'merate_output_up{{{SITE},output="store"}}', LOWERED, 20),
    "MerateBrokerFailing": (f'merate_output_up{{{SITE},output="mqtt"}}', LOWERED, 20),
    "MerateOutputFailing": (f'merate_output_up{{{SITE},output="webhook"}}', LOWERED, 20),
    "MerateReloadRefused": (f"merate_config_last_reload_successful{{{SITE}}}", LOWERED, 20),
}


def promtool(folder, series, **checks):
    inputs = [{"series": name, "values": values} for name, values in ({UP: "1x110"} | series).items()]
    test = {"interval": "1m", "input_series": inputs, **checks}
    path = folder / "test.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(SHIPPED / "merate.rules.yml")], "tests": [test]}))
    done = subprocess.run([program("promtool"), "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def only(minute, name=None, state=None):
    """At that minute this alert, in this state, is the only one; with no name there is none."""
    samples = [{"labels": f'{{alertname="{name}",alertstate="{state}"}}', "value": 1}] if name else []
    return {
        "expr": "count by (alertname, alertstate) (ALERTS)",
        "eval_time": f"{minute}m",
        "exp_samples": samples,
    }


@pytest.mark.parametrize("name", RULES)
def test_a_rule_is_quiet_then_pending_then_firing_then_cleared(name, tmp_path):
    series, values, noticed = FAULTS[name]
    wait = int(RULES[name]["for"].removesuffix("m"))
    checks = [only(19), only(noticed, name, "pending"), only(noticed + wait, name, "firing"), only(80)]
    promtool(tmp_path, {series: values}, promql_expr_test=checks)


def test_a_dead_daemon_raises_one_alert_though_all_its_series_are_missing(tmp_path):
    progress = FAULTS["MerateStuck"][0]
    series = {UP: "1x19 0x60", DRIFT: "0x19 stale", progress: "0+60x19 stale"}
    promtool(
        tmp_path, series, promql_expr_test=[only(minute, "MerateDown", "firing") for minute in range(22, 40)]
    )


def test_a_drift_does_not_flap_when_the_daemon_restarts(tmp_path):
    series = {DRIFT: "1x19 stale _ 1x10 0x10"}
    firing = [only(minute, "MerateStationDrift", "firing") for minute in range(19, 33)]
    promtool(tmp_path, series, promql_expr_test=[*firing, only(33)])


@pytest.mark.parametrize(("departure", "size"), [("0.00041x9", "It is 410us from normal. "), ("_x9", "")])
def test_a_drift_gives_its_size_when_that_is_known(departure, size, tmp_path):
    series = {DRIFT: "1x9", f'merate_station_departure_seconds{{{SITE},station="MSF"}}': departure}
    labels = dict(re.findall(r'(\w+)="(.*?)"', DRIFT), severity="warning")
    advice = "Check its receiver and antenna. If the new level is right, run `merate accept`."
    annotations = {
        "summary": "The delay of MSF at lab has drifted.",
        "description": size + advice,
        "runbook": "docs/alerts.md#drift",
    }
    alerts = [{"exp_labels": labels, "exp_annotations": annotations}]
    check = {"eval_time": "5m", "alertname": "MerateStationDrift", "exp_alerts": alerts}
    promtool(tmp_path, series, alert_rule_test=[check])


@pytest.mark.parametrize("name", RULES)
def test_a_rule_has_a_severity_a_summary_and_a_section_of_the_manual(name):
    rule = RULES[name]
    assert rule["labels"]["severity"] in ("warning", "critical")
    assert rule["annotations"].keys() == {"summary", "description", "runbook"}
    assert f"`{name}`" in (ROOT / "docs/monitoring.md").read_text()
    page, anchor = rule["annotations"]["runbook"].split("#")
    headings = re.findall(r"^#+ (.*)", (ROOT / page).read_text(), re.MULTILINE)
    assert anchor in [heading.lower().replace("`", "").replace(" ", "-") for heading in headings]


def test_the_example_configurations_are_valid():
    subprocess.run([program("promtool"), "check", "config", SHIPPED / "prometheus.yml"], check=True)
    subprocess.run([program("amtool"), "check-config", SHIPPED / "alertmanager.yml"], check=True)
