"""The machine under the commands: its memory, and the cache of compiled programs."""

import errno
import os
import stat
import subprocess
import sys
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from decoyjax.cli import runtime
from decoyjax.cli.app import main
from decoyjax.formats import problem_file

TOO_MANY = 2**57
"""This many bytes fit in no address space, so asking for them fails at once."""
COMPILE = """
from decoyjax.cli.runtime import start_jax
start_jax()
import jax
print(jax.jit(lambda x: x + 1)(1.0))
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.mark.parametrize(
    ("fail", "said"),
    [
        (lambda *_: np.ones(TOO_MANY, bool), "memory while asking for 128 PiB more"),
        (lambda *_: jnp.ones(TOO_MANY, bool).block_until_ready(), "memory while asking for"),
        (lambda *_: bytearray(TOO_MANY), "ran out of memory."),
        (Mock(side_effect=OSError(errno.ENOMEM, "no room")), "ran out of memory."),
        (Mock(side_effect=ImportError("x.so: failed to map segment")), "ran out of memory."),
        (Mock(side_effect=RuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")), "the GPU's"),
    ],
)
def test_running_out_of_memory_takes_one_line(monkeypatch, capsys, fail, said):
    monkeypatch.setattr(problem_file, "load_problem", fail)
    with pytest.raises(SystemExit) as stop:
        main(["evaluate", "any.toml"])
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and said in line and "Shrink the model" in line


def test_another_error_is_not_blamed_on_memory(monkeypatch):
    monkeypatch.setattr(problem_file, "load_problem", Mock(side_effect=RuntimeError("a bug")))
    with pytest.raises(RuntimeError, match="a bug"):
        main(["evaluate", "any.toml"])


@pytest.mark.slow
def test_a_damaged_entry_is_replaced_in_silence(tmp_path):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment = inherited | {"XDG_CACHE_HOME": str(tmp_path)}

    def compile_once():
        command = [sys.executable, "-c", COMPILE]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.stdout == "2.0\n" and "compilation cache" not in done.stderr

    compile_once()
    (entry,) = (tmp_path / "decoyjax").glob("*lambda*")
    entry.write_bytes(entry.read_bytes()[:40])
    compile_once()
    assert entry.stat().st_size > 40


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the settings that `start_jax` would make, and leaves this process as it is."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)

    def start():
        made = {}
        with monkeypatch.context() as patch:
            values = {"jax_enable_compilation_cache": True, "jax_compilation_cache_max_size": -1}
            patch.setattr(jax, "config", Mock(values=values, update=made.__setitem__))
            runtime.start_jax()
        return made

    return start


def test_the_entries_used_longest_ago_make_room(tmp_path, monkeypatch, start):
    monkeypatch.setattr(runtime, "_CACHE_BYTES", 25_000)
    (folder := tmp_path / "decoyjax").mkdir(0o700)
    for name, read, written in [("a-cache", 9, 1), ("b-cache", 2, 2), ("c-cache", 3, 3)]:
        (folder / name).write_bytes(bytes(10_000))
        os.utime(folder / name, (read, written))
    (folder / "notes").write_bytes(bytes(50_000))
    assert start()["jax_compilation_cache_dir"] == str(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "c-cache", "notes"]


@posix
@pytest.mark.parametrize(
    ("parent", "own", "used"),
    [
        (0o755, 0o755, True),
        (0o1777, 0o700, True),
        (0o777, 0o700, False),
        (0o755, 0o770, False),
        (0o755, 0o1777, False),
    ],
)
def test_the_cache_is_the_users_alone(tmp_path, start, caplog, parent, own, used):
    (folder := tmp_path / "decoyjax").mkdir()
    folder.chmod(own)
    tmp_path.chmod(parent)
    assert ("jax_compilation_cache_dir" in start()) == used
    assert ("Other users can change" in caplog.text) != used
    assert stat.S_IMODE(folder.stat().st_mode) == (0o700 if used else own)


@posix
def test_another_users_folder_is_not_used(monkeypatch, start):
    other = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: other)
    assert "jax_compilation_cache_dir" not in start()


@posix
def test_a_chosen_folder_is_used_unless_anyone_can_write_to_it(tmp_path, monkeypatch, start):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    assert not {"jax_enable_compilation_cache", "jax_compilation_cache_dir"} & start().keys()
    tmp_path.chmod(0o777)
    assert start()["jax_enable_compilation_cache"] is False
