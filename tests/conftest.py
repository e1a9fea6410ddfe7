import os
import subprocess
import sys
import textwrap

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test runner already uses every core
os.environ.setdefault("XDG_CACHE_HOME", os.path.join(os.path.dirname(__file__), "..", ".pytest_cache"))
# Inputs are small, so compiling is most of the time.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")


@pytest.fixture
def run(tmp_path, request):
    """Runs its module's PRELUDE and a script, in a new process in `tmp_path`. By default it must exit with 0."""

    def run(script, check=True, timeout=180, **env):
        done = subprocess.run(
            [sys.executable, "-c", request.module.PRELUDE + textwrap.dedent(script)],
            cwd=tmp_path,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"} | env,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert not (check and done.returncode), f"exit status {done.returncode}\n{done.stderr[-1500:]}"
        return done

    return run


@pytest.fixture(autouse=True)
def closed_figures():
    """Close what a test has drawn, or Matplotlib would warn of too many open figures in some later one."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
