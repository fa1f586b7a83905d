import pytest

import decoyjax as dj
from decoyjax.cli.app import main
from tests.sweeps.support import write_sweep


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The folder of the standard sweep, run in one go on one device."""
    folder = tmp_path_factory.mktemp("reference")
    dj.sweep(write_sweep(folder), folder / "out")
    return folder / "out"


@pytest.fixture(autouse=True)
def shared_compilations(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "xla"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("decoyjax.sweeps.plots.plots_of", lambda axes, rows: {})


@pytest.fixture
def command(monkeypatch, capsys, no_plots):
    """Run `decoyjax sweep` in this process, check its exit code, and return what it printed."""
    monkeypatch.setattr("decoyjax.cli.sweep.start_jax", None)

    def run(file, out, *options, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["sweep", str(file), "--out", str(out), *options])
        printed = "".join(capsys.readouterr())
        assert stop.value.code == code, printed
        return printed

    return run
