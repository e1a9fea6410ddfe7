"""Full disks, Ctrl-C, upgrades and other machines lose no work. Each runs in a process of its own."""

import contextlib
import os
import platform
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from helpers import difference, normal

import sarafft as sf

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's resource limits")

PRELUDE = """
import os, resource, runpy, signal, sys, threading, time
import numpy as np
import sarafft as sf

rng = np.random.default_rng(0)

def disk_full_at(size):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

def command(line):
    sys.argv = ["sarafft", *line.split()]
    runpy.run_module("sarafft", run_name="__main__")
"""
# What Numba, OpenBLAS and the C library would choose on a node without AVX2 and FMA.
OLDER_CPU = {
    "NUMBA_CPU_NAME": "generic",
    "OPENBLAS_CORETYPE": "Nehalem",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
}


def is_kept(values, done, folder):
    """Whether a command named a file that holds these values, or printed them all."""
    printed = [np.inf]
    for word in re.split(r"[\s,'\"()]+", done.stdout + done.stderr):
        with contextlib.suppress(ValueError):
            printed.append(float(word))
        with contextlib.suppress(ValueError, OSError):
            if difference(sf.load(folder / word.rstrip(".:;")).values, values) < 1e-9:
                return True
    return all(np.isclose(printed, value, 1e-6, 0).any() for value in values.ravel())


@pytest.mark.parametrize(
    "write",
    ["result.save('zeta.h5')", "sf.npcf(*arguments, checkpoint='restart.h5')"],
    ids=["save", "checkpoint"],
)
def test_full_disk_is_an_error_not_a_crash(run, tmp_path, write):
    """The disk fills during a write: the error names the file, Python lives on, and no .part file stays."""
    done = run(f"""
        arguments = rng.standard_normal((24, 24)), 3, [1, 2, 3, 4], 2
        result = sf.npcf(*arguments)
        disk_full_at(3000)
        try:
            {write}
        except (sf.InputError, OSError) as error:
            assert ".h5" in str(error)
    """)
    assert not os.listdir(tmp_path), done.stderr


def test_command_refuses_an_output_before_the_work(run, tmp_path):
    """--encore is asked of a 2D field, which it cannot hold: the refusal comes before any block is run."""
    np.save(tmp_path / "image.npy", np.exp(normal(24, 24)))
    line = "measure image.npy --order 3 --bins 3 --encore table.txt --checkpoint restart.h5"
    done = run(f"command({line!r})", check=False)
    assert done.returncode == 2 and "ENCORE" in done.stderr
    assert not (tmp_path / "restart.h5").exists(), "the measurement ran before the refusal"


@pytest.mark.parametrize("output", ["-o zeta.csv", "--plot zeta.png"], ids=["save", "plot"])
def test_command_keeps_the_result_when_an_output_fails(run, tmp_path, output):
    """A table or plot does not fit on the disk: the values are kept in a file that is named, or printed."""
    np.save(tmp_path / "image.npy", normal(32, 32))
    expected = sf.npcf(normal(32, 32), 3, np.linspace(1, 15, 13), 30).values  # 40 kB as HDF5
    line = f"measure image.npy --transform none --order 3 --bins 12 --rmax 15 --ell-max 30 {output}"
    done = run(f"import matplotlib.pyplot; disk_full_at(56_000); command({line!r})", check=False)
    assert done.returncode in (1, 2) and output.split()[1] in done.stderr
    assert is_kept(expected, done, tmp_path), done.stderr


def test_saving_to_a_fifo_leaves_it_a_fifo(run, tmp_path):
    """The output path is a named pipe: it is written to or refused, and never replaced by a file."""
    os.mkfifo(tmp_path / "pipe.csv")
    run("""
        reader = os.open("pipe.csv", os.O_RDONLY | os.O_NONBLOCK)
        try:
            sf.npcf(rng.standard_normal((16, 16)), 2, [1, 2, 3]).save("pipe.csv")
        except sf.InputError:
            pass
    """)
    assert (tmp_path / "pipe.csv").is_fifo()


@pytest.mark.slow
def test_ctrl_c_while_compiling(run, tmp_path):
    """Ctrl-C is pressed while the first call makes machine code: the call raises KeyboardInterrupt."""
    script = """
        def press(frame, event, _):  # when LLVM hands a compiled object back to Python
            if frame.f_code.co_name == "_raw_object_cache_notify" and not pressed:
                pressed.append(True)
                os.kill(os.getpid(), signal.SIGINT)

        pressed = []
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.setprofile(press)
        sys.setprofile(press)
        try:
            sf.Catalog(rng.random((9, 2)), boxsize=1).to_field(4)
        except KeyboardInterrupt:
            sys.exit(0)
        sys.exit("the call went on after Ctrl-C" if pressed else "nothing was compiled")
    """
    run(script, NUMBA_CACHE_DIR=str(tmp_path))


def test_progress_shows_during_the_checking_pass(run, tmp_path):
    """--progress on a 0.5 GB cube whose last cell is infinite: a bar shows before the check finds it."""
    cube = np.lib.format.open_memmap(tmp_path / "cube.npy", "w+", "float32", (512,) * 3)  # a sparse file
    cube[-1, -1, -1] = np.inf
    cube.flush()
    done = run("command('measure cube.npy --order 2 --bins 2 --rmax 3 --progress')", check=False)
    assert done.returncode == 2 and "infinite" in done.stderr
    assert re.search(r"\d%", done.stderr), done.stderr


def test_too_large_nside_is_refused_at_once(run):
    """A map of nside 16384 is passed: it is refused by its size, before 26 GB of pixels are copied."""
    run("""
        import psutil

        pixels = np.broadcast_to(np.float32(1), 12 * 16384**2)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9,) * 2)
        try:
            sf.SkyMap(pixels)
        except sf.InputError as error:
            assert "nside" in str(error)
        else:
            sys.exit("not refused")
    """)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="imitates an older x86 CPU")
@pytest.mark.slow
def test_checkpoint_resumes_on_another_cpu_type(run):
    """A job restarts on an older node with the same data and settings: its checkpoint is accepted."""
    script = """
        from sarafft.pipeline import Measurement, Request

        field = sf.Field(np.exp(np.sin(rng.random((64, 64))))).overdensity()
        wavelets = sf.Catalog(rng.random((2000, 2)) * 32, boxsize=32).to_field(24, "db4").overdensity()
        for k, arguments in enumerate([(field, 2, np.geomspace(1, 9, 4)), (wavelets, 3, sf.Shells([5, 8]))]):
            if os.path.exists(f"{k}.h5"):
                steps = Measurement(Request(*arguments, checkpoint=f"{k}.h5")).run.steps
                assert all(step.progress.done for step in steps)
            else:
                sf.npcf(*arguments, checkpoint=f"{k}.h5")
    """
    run(script)
    run(script, **OLDER_CPU)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_first_import_in_a_forked_worker():
    """The parent has used JAX, and only its forked worker imports sarafft: the worker does not hang."""
    script = """
        import multiprocessing, signal
        import jax
        import numpy as np

        def work():
            signal.alarm(60)  # ends the worker
            import sarafft as sf

            arguments = np.random.default_rng(0).standard_normal((12, 12)), 3, [1, 2, 3], 1
            found = sf.npcf(*arguments, engine="jax", threads=1).values
            assert np.allclose(found, sf.npcf(*arguments, engine="direct").values)

        jax.jit(lambda x: 2 * x)(1.0).block_until_ready()
        worker = multiprocessing.get_context("fork").Process(target=work)
        worker.start()
        worker.join()
        assert worker.exitcode != -signal.SIGALRM, "the worker hung"
        assert worker.exitcode == 0
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr[-1500:]


COMPILE = "sf.Catalog(rng.random((9, 2)), boxsize=1).to_field(4)"  # the least that needs machine code


def test_full_disk_under_the_compile_cache(run, tmp_path):
    run(f"disk_full_at(1000); assert abs({COMPILE}.values.sum() - 9) < 1e-9", NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
def test_upgrade_does_not_run_the_old_machine_code(run, tmp_path):
    """A new release changes only simd.py, and pip leaves Numba's cache behind."""
    options = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    shutil.copytree(
        Path(sf.__file__).parent, tmp_path / "sarafft", ignore=shutil.ignore_patterns("__pycache__")
    )
    assert "data saved" in run(COMPILE, **options).stdout
    assert "data loaded" in run(COMPILE, **options).stdout
    with open(tmp_path / "sarafft" / "simd.py", "a") as file:
        file.write("\nRELEASE = 2\n")
    assert "data loaded" not in run(COMPILE, **options).stdout


def test_numba_with_its_compiler_switched_off(run):
    assert "InputError: NUMBA_DISABLE_JIT" in run(COMPILE, check=False, NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_sky_map_gets_its_threads_under_omp_num_threads(run):
    """OMP_NUM_THREADS=1, as on every Dask worker, caps ducc0's pool: threads=2 still gives two, or a warning."""
    script = """
        import ducc0, warnings

        def spy(**options):
            callers.add(threading.get_ident())
            pools.add(min(ducc0.misc.thread_pool_size(), options["nthreads"]))
            return synthesis(**options)

        callers, pools, synthesis = set(), set(), ducc0.sht.synthesis
        ducc0.sht.synthesis = spy
        with warnings.catch_warnings(record=True) as caught:
            sf.npcf(sf.SkyMap(rng.standard_normal(12 * 32**2)), 3, [4, 8, 12, 16], 2, threads=2)
        warned = any("OMP_NUM_THREADS" in str(warning.message) for warning in caught)
        assert warned or len(callers) * max(pools) >= 2, "the transforms ran on one thread"
    """
    run(script, OMP_NUM_THREADS="1")


@pytest.mark.slow
def test_wisdom_is_kept_and_a_first_call_says_that_it_compiles(run, tmp_path):
    script = """
        import contextlib, io, sarafft.runtime.compiler, sarafft.runtime.progress

        sf.npcf(np.random.default_rng(0).normal(size=(512, 256)), 2, [1, 3], progress=False)
        import pyfftw
        assert pyfftw.interfaces.numpy_fft.fft(np.ones(4))[0] == 4

        open("fresh.py", "w").write("def double(x): return 2 * x")
        import fresh
        with contextlib.redirect_stderr(io.StringIO()) as said, sarafft.runtime.progress.showing(True):
            assert sarafft.runtime.compiler.compiled(fresh.double)(2) == 4
        print(said.getvalue())
    """
    assert "compiling" in run(script, XDG_CACHE_HOME=str(tmp_path)).stdout
    (wisdom,) = (tmp_path / "sarafft").iterdir()
    assert b"fftw_codelet" in wisdom.read_bytes()
    wisdom.write_bytes(b"(broken\0\0")
    assert (
        "compiling"
        not in run(script.replace('open("fresh.py", "w").write', ""), XDG_CACHE_HOME=str(tmp_path)).stdout
    )
    assert b"fftw_codelet" in wisdom.read_bytes()
