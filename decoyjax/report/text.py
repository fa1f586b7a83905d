"""Users' names, made safe to show. Nothing heavy loads here, so that errors stay instant."""


def printable(name: str) -> str:
    """With line ends, escape codes and invisible characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
