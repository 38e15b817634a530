"""The config: laid over the defaults, and checked against its schema."""

import copy
import difflib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from massmap.core.errors import MassmapError
from massmap.survey.request import options_of
from pipeline import ROOT

_KINDS = {"integer": "a whole number", "boolean": "true or false", "string": "text"}
_KINDS |= {"number": "a number", "array": "a list", "object": "a section of keys", "null": "null"}
_OF_ANY_METHOD = {"method", "spectrum", "errors", "reduced_shear", "label", "colour"}
_NEVER_PATHS = [[name] for name, o in options_of().items() if "format" not in o.kind] + [["label"]]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Sections merge key by key; anything else is replaced."""
    result = copy.deepcopy(dict(base))
    for key, value in changes.items():
        if isinstance(result.get(key), dict) and (value is None or isinstance(value, Mapping)):
            result[key] = merged(result[key], value or {})
        else:
            result[key] = merged({}, value) if isinstance(value, Mapping) else value
    return result


def check_text(text: str) -> str:
    """Snakemake reads a brace as a wildcard, and puts file names in its jobs' shell commands."""
    if marks := [mark for mark in '{$<`"\\' if mark in text]:
        raise MassmapError(
            f"{text!r} has a {marks[0]}, which Snakemake would interpret. Rename the file, or "
            "link to it; a path in the config takes no variables."
        )
    return text


def _from_text(text: str) -> Any:
    """`--config` hands nested values over as text, as YAML does with 1e-5."""
    for parse in (int, float):
        try:
            return parse(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "null": None}.get(text.lower(), text)


def _completed(value: Any, schema: Mapping[str, Any], place: str = "") -> Any:
    """`value` with the schema's defaults, and with its numbers of the schema's types."""
    kind = schema.get("type")
    if isinstance(value, dict) and kind == "object":
        known, other = schema.get("properties", {}), schema["additionalProperties"] or {}
        defaults = {key: part["default"] for key, part in known.items() if "default" in part}
        return {
            key: _completed(part, known.get(key, other), f"{place}{key}.")
            for key, part in (copy.deepcopy(defaults) | value).items()
        }
    if isinstance(value, list | tuple) and "array" in (kind or ""):
        return [_completed(item, schema["items"], place) for item in value]
    if isinstance(value, str) and kind in ("integer", "number", "boolean"):
        value = _from_text(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise MassmapError(f"The config key {place[:-1]} is {value}. Give a finite number.")
    if isinstance(value, str) and place.split(".")[-2:-1] not in _NEVER_PATHS:
        check_text(value)
    if value == "null" and "null" in (kind or ""):
        return None
    return (
        int(value) if kind == "integer" and isinstance(value, float) and value % 1 == 0 else value
    )


def _explained(error: ValidationError) -> str:
    place, rule = ".".join(map(str, error.absolute_path)), error.validator_value
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        key = next(str(key) for key in error.instance if key not in known)
        near = difflib.get_close_matches(key, known, n=1)
        cure = f"Did you mean {near[0]!r}?" if near else f"Known keys: {', '.join(known)}."
        return f"Unknown config key {key!r}{f' in {place}' if place else ''}. {cure}"
    if error.validator == "type":
        kinds = " or ".join(_KINDS[kind] for kind in ([rule] if isinstance(rule, str) else rule))
        return f"The config key {place} must be {kinds}, not {error.instance!r}."
    if error.validator == "required":
        return f"In {place or 'the config'}, {error.message}. See docs/config.md."
    if error.validator == "not":
        return f"The config key {place} must be 0, or at least 2."
    if error.validator == "pattern" and place != "data_url":
        return (
            f"The name {error.instance!r} in {place} must be a letter, then letters, digits or _."
        )
    return f"The config key {place} is wrong: {error.message}. See docs/config.md."


def _check_no_key_repeats(node: yaml.Node | None, path: object) -> None:
    seen: dict[str, int] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        name, line = str(key.value), key.start_mark.line + 1
        if name in seen and name != "<<":
            raise MassmapError(
                f"In {path}, the key {name} stands on lines {seen[name]} and {line}, and the first "
                "value would be lost. Join the two, or remove one."
            )
        seen[name] = line
        _check_no_key_repeats(value, path)


def check_files(paths: Iterable[Any]) -> None:
    """Refuse a config file in which a key stands twice. YAML would keep only its last value."""
    for path in paths:
        with suppress(yaml.YAMLError):  # Snakemake has read it, so it is JSON that is no YAML
            _check_no_key_repeats(yaml.compose(Path(path).read_bytes(), yaml.SafeLoader), path)


def _read(name: str) -> dict[str, Any]:
    try:
        content = yaml.safe_load((ROOT / name).read_bytes())
    except yaml.YAMLError as error:
        raise MassmapError(f"{name} is not valid YAML in UTF-8 or UTF-16: {error}") from None
    return content if isinstance(content, dict) else {}


def config_schema() -> dict[str, Any]:
    """The schema's file, with the options that a request declares."""
    schema = _read("workflow/schemas/config.schema.yaml")
    for section, groups in (
        (schema["$defs"]["options"], ["method"]),
        (schema["properties"]["surveys"], []),
    ):
        for name, declared in options_of(*groups).items():
            section["additionalProperties"]["properties"].setdefault(name, declared.schema)
    return schema


def _method_sections(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Every section that gives methods their options, by its place."""
    entries = {"cosmos": config["cosmos"]}
    for key in ("experiments", "surveys"):
        if isinstance(config[key], dict):
            entries |= {f"{key}.{name}": entry for name, entry in config[key].items()}
    sections = {place: e.get("options") for place, e in entries.items() if isinstance(e, dict)}
    sections["methods"] = config["methods"]
    return {place: section for place, section in sections.items() if isinstance(section, dict)}


def _without_own_options(config: Mapping[str, Any]) -> dict[tuple[str, str], dict[str, Any]]:
    """Take out, by their places, the keys that only the signature of a user's method can tell."""
    entries = {
        (place, name): entry
        for place, section in _method_sections(config).items()
        for name, entry in section.items()
        if isinstance(entry, dict)
    }
    own = {name for (_, name), entry in entries.items() if entry.keys() & {"function", "command"}}
    own |= {name for (_, name), entry in entries.items() if str(entry.get("method")) in own}
    return {
        key: {name: entry.pop(name) for name in sorted(entry.keys() - _OF_ANY_METHOD, key=str)}
        for key, entry in entries.items()
        if key[1] in own
    }


def checked(changes: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults with the user's changes. Raises on an unknown key or a wrong value."""
    check_files([ROOT / "config/config.yaml"])
    schema, config = config_schema(), merged(_read("config/config.yaml"), changes)
    taken = _without_own_options(config)
    config = _completed(config, schema)
    if errors := [_explained(error) for error in Draft202012Validator(schema).iter_errors(config)]:
        raise MassmapError("\n".join(errors))
    for (place, name), options in taken.items():
        typed = {k: _from_text(v) if isinstance(v, str) else v for k, v in options.items()}
        _method_sections(config)[place][name] |= typed
    return config
