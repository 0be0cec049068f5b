"""Writes the tables of docs/configuration.md from the keys' own definitions.

After changing a key, run `cd tests && python -m support.reference`.
"""

import json

import msgspec
from msgspec import inspect

from merate.config.load import SECTIONS
from merate.config.schema import CalibrationSection, StationSection
from merate_drivers.registry import BUILT_IN, load_driver
from merate_drivers.units import Duration, Frequency, format_duration, format_frequency
from support import ROOT

PAGE = ROOT / "docs/configuration.md"
MARK = "<!-- The rest is written by `cd tests && python -m support.reference`. -->\n"

_WORDS = {
    inspect.StrType: "text",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
    inspect.BoolType: "boolean",
    inspect.DateTimeType: "time",
    inspect.AnyType: "time",
}


def _description(kind):
    return (getattr(kind, "extra_json_schema", None) or {}).get("description")


def _value(kind, path, nested):
    match kind:
        case inspect.Metadata():
            return _value(kind.type, path, nested)
        case inspect.UnionType():
            options = [its for its in kind.types if not isinstance(its, inspect.NoneType)]
            return " or ".join(_value(option, path, nested) for option in options)
        case inspect.LiteralType():
            return ", ".join(f"`{json.dumps(choice)}`" for choice in kind.values)
        case inspect.CustomType():
            return kind.cls.__name__.lower()
        case inspect.ListType() | inspect.VarTupleType():
            return f"list: {_value(kind.item_type, f'[{path}]', nested)}"
        case inspect.DictType():
            return f"by name: {_value(kind.value_type, f'{path}.NAME', nested)}"
        case inspect.StructType():
            return f"`[{nested.setdefault(kind.cls, path)}]`"
    return _WORDS[type(kind)]


def _default(field):
    if field.required:
        return "required"
    value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    if value in (None, (), [], {}) or isinstance(value, msgspec.Struct):
        return ""
    if isinstance(value, Duration | Frequency):
        value = (format_duration if isinstance(value, Duration) else format_frequency)(value).replace(" ", "")
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def _table(title, struct, nested, prefix="", leave_out=()):
    lines = [f"### {title}", "", "| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for field in inspect.type_info(struct).fields:
        refused = isinstance(getattr(field.type, "type", None), inspect.NoneType)
        if field.encode_name not in leave_out and not refused:
            meaning = _description(field.type)
            assert meaning, f"{struct.__name__}.{field.name} needs a Meta(description=...)"
            value = _value(field.type, prefix + field.encode_name, nested)
            cells = (f"`{field.encode_name}`", value, _default(field), meaning)
            lines.append(f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |")
    return "\n".join(lines)


def expected_page():
    nested = {}
    sections = {f"[{name}]": struct for name, struct in SECTIONS.items()}
    sections |= {"[stations.NAME]": StationSection, "[[calibrations]]": CalibrationSection}
    parts = ["## Keys", *(_table(f"`{title}`", struct, nested) for title, struct in sections.items())]
    parts += [
        "## Keys of the drivers",
        "Each `[[sources]]` table has a `name`, a `driver`, and that driver's keys.",
    ]
    for name in BUILT_IN:
        parts.append(
            _table(f"`{name}`", load_driver(name).settings_type, nested, "sources.", ("name", "driver"))
        )
    parts.append("## Tables inside a source")
    waiting = list(nested)
    for struct in waiting:
        parts.append(_table(f"`[{nested[struct]}]`", struct, nested, f"{nested[struct].strip('[]')}."))
        waiting += [found for found in nested if found not in waiting]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(expected_page(), encoding="utf-8")
