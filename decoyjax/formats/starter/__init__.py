"""A first problem file for a model: make a breach unlikely, with tripwires and fixes."""

from decoyjax.formats.starter.draft import draft_for
from decoyjax.formats.starter.text import starter_text

__all__ = ["draft_for", "starter_text"]
