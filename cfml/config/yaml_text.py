"""YAML for settings: safe, and without YAML 1.1's surprises."""

import re
from typing import Any

import yaml

from cfml.support.errors import InputError

_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_MAX_DEPTH = 20


def parse_yaml(text: str, origin: str) -> Any:
    """Build values straight from the syntax tree, so no tag can construct anything, `1e-3` is a number, `010` is
    ten, and a key given twice is an error."""
    indents = [len(spaces) for spaces in re.findall(r"^ +(?=\w)", text, re.MULTILINE)]
    text = text.expandtabs(min(indents, default=2))
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None) or depth > _MAX_DEPTH:
                line = event.start_mark.line + 1 if event.start_mark else "?"
                raise InputError(
                    f"{origin}, line {line}: settings take no tags, aliases or deep nesting; write plain values"
                )
        return _value(yaml.compose(text, yaml.BaseLoader), origin)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{origin}{place} is not valid YAML: {getattr(error, 'problem', error)}") from None


def _value(node: yaml.Node | None, origin: str) -> Any:
    if node is None:
        return None
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, origin) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        mapping: dict[str, Any] = {}
        seen: set[str] = set()
        for key, item in node.value:
            name = str(key.value).strip()
            if name.lower() in seen:
                raise InputError(f"{origin}, line {key.start_mark.line + 1}: {name.lower()} is set twice; keep one")
            seen.add(name.lower())
            mapping[name] = _value(item, origin)
        return mapping
    word = node.value.strip()
    for number in (int, float):
        try:
            return number(word)
        except ValueError:
            continue
    return _WORDS.get(word.lower(), word)
