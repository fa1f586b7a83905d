"""Running out of memory, in the many ways that Python, NumPy and XLA report it."""

import errno
import re

_SIGNS = re.compile(
    r"RESOURCE_EXHAUSTED|out of memory|bad_alloc|cannot allocate memory|can't start new thread"
    r"|failed to map segment|SUPERLU_MALLOC",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"allocat\w+ (\d+(?:\.\d+)?)\.? ?(bytes|[KMGTPE]iB)")


def is_out_of_memory(error: BaseException) -> bool:
    """Under a limit on address space, loading a library or starting a thread fails first."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    # JAX's own errors are RuntimeErrors, except that it raises ValueError outside `jit`.
    if isinstance(error, RuntimeError | ValueError | ImportError) and _SIGNS.search(str(error)):
        return True
    return error.__cause__ is not None and is_out_of_memory(error.__cause__)


def memory_advice(error: BaseException) -> str:
    """One line on what ran out, and what to shrink."""
    text = str(error)
    whose = "the GPU's memory" if re.search("GPU|CUDA", text) else "memory"
    amount = _AMOUNT.search(text)
    asked = ""
    if amount and amount[2] == "bytes":
        asked = f" while asking for {float(amount[1]) / 2**20:,.0f} MiB more"
    elif amount:
        asked = f" while asking for {amount[1]} {amount[2]} more"
    return (
        f"ran out of {whose}{asked}. Shrink the model (a smaller grid, fewer hosts or domains), "
        "use fewer attacker types, candidates or --starts, or run with more memory."
    )
