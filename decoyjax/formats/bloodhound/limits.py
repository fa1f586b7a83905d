"""How much of a directory is read. A company of 100,000 people needs about a tenth of each."""

from decoyjax.formats.limits import MEGABYTE

MAX_BYTES = 16 * 1024 * MEGABYTE
"""All files together, unpacked."""
MAX_FILES = 10_000
MAX_OBJECTS = 5_000_000
MAX_EDGES = 100_000_000
MAX_KINDS = 2_000
MAX_RECORD = 128 * MEGABYTE
"""One object is parsed whole. This much holds a group of a million members."""
MAX_PACKING = 500
"""Collections shrink by 20 to 100 times. Only padding shrinks by this much."""
SMALL_FILE = 16 * MEGABYTE
"""Up to this size, a file may shrink as much as it likes."""
FEWER = "Read fewer domains at a time."
