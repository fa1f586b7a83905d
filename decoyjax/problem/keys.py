"""Dotted keys, which address one setting of a problem."""

import json
import re
import tomllib

from decoyjax.errors import InputError

_PART = r"""\s*(?:"(?:[^"\\]|\\.)*+"|'[^']*+'|[^."'=\s][^.="]*+)\s*"""
KEY = rf"{_PART}(?:\.{_PART})*+"


def key_parts(key: str) -> list[str]:
    if not isinstance(key, str) or not re.fullmatch(KEY, key):
        raise InputError('the key is malformed. Write it like defense.budget or targets."1.10".')
    parts = [part.strip() for part in re.findall(_PART, key)]
    try:
        return [tomllib.loads(f"x = {part}")["x"] if part[0] in "\"'" else part for part in parts]
    except ValueError as error:
        raise InputError(
            f"this is not valid TOML: {error}. Put a name with a backslash in single quotes."
        ) from None


def key_of(*parts: str) -> str:
    """The inverse of `key_parts`."""
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part, re.ASCII) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )
