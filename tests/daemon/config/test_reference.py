import re
from pathlib import Path

from merate.config import config_from_text
from support.reference import PAGE, expected_page


def test_the_reference_lists_every_key_as_the_code_has_it():
    assert PAGE.read_text(encoding="utf-8") == expected_page(), (
        "run `cd tests && python -m support.reference`"
    )


def test_its_examples_load():
    examples = re.findall(r"(?s)```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"))
    assert examples
    for example in examples:
        assert config_from_text(example, Path()).settings.stations
