"""YAML as dicts, lists and text. Nothing is evaluated, and `no` or `1.10` stay as typed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from decoyjax.errors import InputError
from decoyjax.formats.limits import MAX_NESTING, MAX_YAML_NODES

_NULLS = ("", "~", "null", "Null", "NULL")


class _Node(NamedTuple):
    value: Any
    size: int = 1
    """With every alias expanded, as is the depth."""
    depth: int = 0


def parse_yaml(text: str) -> Any:
    """The one document in `text`. Unlike PyYAML's loaders, this refuses a repeated key."""
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        documents = [
            _node(next(events), events, {}, 0).value
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        place = f"line {mark.line + 1}" if mark else "this"
        raise InputError(
            f"{place} is not valid YAML: {cause}. Check the brackets, and indent with spaces."
        ) from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1:
        raise InputError(f"it holds {len(documents)} YAML documents. Give it exactly one.")
    return documents[0]


def _node(event: Any, events: Iterator[Any], anchors: dict[str, _Node], level: int) -> _Node:
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise _fault(event, f"*{event.anchor} has no anchor before it. Define it first.")
        return anchors[event.anchor]
    if event.tag and not event.tag.endswith((":str", ":int", ":float", ":seq", ":map")):
        raise _fault(event, f"the tag {event.tag} is not accepted. Write a plain value.")
    if isinstance(event, yaml.ScalarEvent):
        node = _Node(None if event.value in _NULLS and not event.style else event.value)
    else:
        node = _collection(event, events, anchors, level)
    if event.anchor:
        anchors[event.anchor] = node
    return node


def _collection(start: Any, events: Iterator[Any], anchors: dict[str, _Node], level: int) -> _Node:
    items, marks, size, depth = [], [], 1, 1
    while level + depth <= MAX_NESTING:
        if isinstance(event := next(events), yaml.CollectionEndEvent):
            is_list = isinstance(start, yaml.SequenceStartEvent)
            return _Node(items if is_list else _mapping(items, marks), size, depth)
        item = _node(event, events, anchors, level + 1)
        items.append(item.value)
        marks.append(event)
        size, depth = size + item.size, max(depth, item.depth + 1)
        if size > MAX_YAML_NODES:
            raise _fault(event, f"this expands to over {MAX_YAML_NODES:,} values. Use fewer.")
    raise _fault(start, f"this is nested more than {MAX_NESTING} levels deep. Flatten it.")


def _mapping(items: list[Any], events: list[Any]) -> dict[str, Any]:
    own, merged = {}, {}
    for key, value, event in zip(items[::2], items[1::2], events[::2], strict=True):
        if not isinstance(key, str):
            raise _fault(event, "a key must be text. Write an address like (1, 0).")
        if value is None and key.isdigit():  # Inside { }, the comma of 0,5 starts a new key.
            raise _fault(event, f"{key} stands alone. Write numbers with a decimal point: 0.5.")
        if key in own:
            raise _fault(event, f"the key {key!r} stands twice. Remove one.")
        if key != "<<":
            own[key] = value
            continue
        for other in value if isinstance(value, list) else [value]:
            if not isinstance(other, dict):
                raise _fault(event, "<< merges only tables. Give it an alias of one.")
            merged = other | merged
    return merged | own


def _fault(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")
