"""What the readers refuse to go beyond. Each is checked before the memory is spent."""

from decoyjax.errors import InputError

MEGABYTE = 2**20
MAX_FILE_BYTES = 256 * MEGABYTE
MAX_SETTINGS_BYTES = 4 * MEGABYTE
"""For TOML and YAML, whose parsers are slow."""
MAX_NESTING = 32
MAX_YAML_NODES = 250_000
MAX_STATES = 10_000_000
DEFAULT_MAX_STATES = 1_000_000
"""For models that are enumerated, where a few lines can describe billions of states."""
MAX_CHOICES = 40_000_000
MAX_WAITING_BYTES = 128 * MEGABYTE
"""For the successors of one layer of an enumeration."""
MAX_FACTS = 4_096
"""For an attacker who remembers them all."""
MAX_PLAN_STEPS = 2_000_000
"""The choices of an attacker who forgets. Each is a Python object for a while."""
MAX_HELD_BITS = 8 * 512 * MEGABYTE
"""His states times the facts, since a state has a bit for each."""
MAX_RULES = 200_000


def check_count(count: int, limit: int, what: str, remedy: str = "Use a smaller model.") -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {remedy}")
