"""The examples in the manual's pages on instruments work as printed."""

import re

import pytest
from pytest import approx

from merate.config import config_from_text
from merate_drivers import Site, Tick
from merate_drivers.keys import settings_from_keys
from support import ROOT
from support.counters import line, replay
from support.ports import running


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def example_driver(name, **keys):
    names = {}
    for code in blocks("writing-a-driver.md", "python"):
        exec(code, names)
    return names[name](settings_from_keys(names[name].settings_type, keys), Site())


async def test_the_driver_that_uses_only_public_names():
    async with running(example_driver("MetronomeDriver", station="X", delay="5ms")) as events:
        assert (await events.count(Tick))[0].offset_s == 0.005


def test_the_counter():
    driver = example_driver("HexDriver", station="X", port="none")
    assert replay(driver, [line(second + 0.04, "01C9C380") for second in range(6)]).offsets_s == approx(
        [0.03] * 6
    )


@pytest.mark.parametrize("block", blocks("instruments.md", "toml"))
def test_each_source_is_valid(block, tmp_path):
    text = f'[site]\nname = "s"\n[stations.DCF77]\n[stations.MSF]\n{block}'
    assert config_from_text(text, tmp_path).make_drivers()
