import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate.config import config_from_text, load_config
from merate.config.starter import starter_text
from merate_drivers.errors import ConfigError
from support import ROOT
from support.logs import written

CLEAN = """[site]
name = "Città"
latitude = 45.7
longitude = -9.43
clock = "trusted"
host_is_site_clock = true
[stations.DCF77]
tau = "2.5ms"
"""
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.replace("2.5ms", "2500 µs").encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.upper().replace("CITTÀ", "Città").replace("DCF", "dcf"),
    "decimal commas": CLEAN.replace("45.7", "45,7").replace("-9.43", '"-9,43"').replace("2.5", "2,5"),
    "semicolons": re.sub(r"(=.*)", r"\1;", CLEAN),
    "no quotes": CLEAN.replace('"', ""),
    "word processor": CLEAN.replace('= "', "=\u00a0“").replace('"', "”").replace("-", "−"),
    "title": f"The observatory's set-up\n\n{CLEAN}",
    "code fence": f"```toml\n{CLEAN}```\n",
    "spaces": CLEAN.replace('"trusted"', '" trusted "')
    .replace('"Città"', '" Città"')
    .replace("[site]", "[ site ]"),
}
# With its commented examples switched on, the starter reaches most keys.
SAMPLES = [
    re.sub(r"(?m)^#(?=\S)", "", starter_text()),
    *(path.read_text() for path in sorted((ROOT / "config/sites").glob("*.toml"))),
]
VALUES = [
    '""',
    "0",
    "-1",
    "1e400",
    "nan",
    "true",
    "[]",
    "[[1]]",
    "{}",
    '{ a = "b" }',
    '"1e99d"',
    '"\\u0000"',
    "1969-01-01",
    "12:00:00",
    "9" * 30,
    '"x"',
    '["a", "A"]',
]


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_mean_the_same(tmp_path, form):
    assert load_config(written(tmp_path, FORMS[form])) == load_config(written(tmp_path, CLEAN))


@pytest.mark.parametrize(
    "text",
    [
        '[site]\nname "lab"',
        '[site]\nname = "lab',
        "[site]\n[site]",
        "[site]\nname =",
        "\nstations.MSF]\n[site]",
        "[solver]\nreference = A, B",
    ],
)
def test_a_line_with_no_one_meaning_is_refused(text):
    with pytest.raises(ConfigError, match=r"not valid TOML.*line 2"):
        config_from_text(text, Path())


def test_a_comma_before_thousands_is_not_taken_for_a_point():
    with pytest.raises(ConfigError, match="port"):
        config_from_text("[mqtt]\nport = 2,000", Path())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"[{'a.' * 400_000}a]", "line 1 is longer than 8,192"),
        ("[site]\n" + "#\n" * 400_000 + "".join(f"k{at} = a b\n" for at in range(600)), "not valid TOML"),
        ("[site]\n" + "".join(f"k{at} = 1\n" for at in range(5000)), "unknown key 'k9'.*$"),
    ],
    ids=["long line", "many mends", "many faults"],
)
def test_an_outsize_file_gets_a_short_refusal(text, message):
    with pytest.raises(ConfigError, match=message):
        config_from_text(text, Path())


def test_prose_is_not_an_empty_configuration():
    with pytest.raises(ConfigError, match="not valid TOML"):
        config_from_text("time,station,offset_s\n0,MSF,0.1\n", Path())


def test_the_starters_examples_are_valid():
    text = re.sub(r'(?s)\[\[sources\]\]\nname = "simulator".*?\n\n', "", SAMPLES[0])
    config = config_from_text(text, Path())
    assert [source.driver for source in config.sources] == ["ticc"]
    assert config.mqtt.home_assistant
    assert config.webhook


@given(st.data())
def test_a_damaged_file_raises_only_config_errors(data):
    lines = [line for line in data.draw(st.sampled_from(SAMPLES)).splitlines() if line[:1] not in "#"]
    for at in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=3)):
        key = lines[at].partition("=")[0]
        lines[at] = data.draw(st.sampled_from(VALUES).map(f"{key}= ".__add__) | st.text(max_size=10))
    with contextlib.suppress(ConfigError):
        assert config_from_text("\n".join(lines), Path()).settings.epoch_s >= 1
