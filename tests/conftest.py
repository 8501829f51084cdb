import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.export  # older JAX does not load it by itself
import numpy as np
import pytest

from epijax import process  # importing epijax also switches JAX to float64

REAL_DATA = os.environ.get("EPIJAX_DATA")
# Most of a test's time is compiling, which these halve. Set XLA_FLAGS, even to nothing, to go without.
QUICK_COMPILING = f"--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false {process.WHOLE_LOOPS}"


def pytest_configure(config):
    process.use_one_thread()
    process.tune()
    if "XLA_FLAGS" not in os.environ:
        # A flag that this version of XLA lacks ends the process, so another process tries them.
        probe = [sys.executable, "-c", "import jax; jax.devices()"]
        failed = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": QUICK_COMPILING}, capture_output=True).returncode
        os.environ["XLA_FLAGS"] = "" if failed else QUICK_COMPILING
    if not hasattr(config, "workerinput"):
        import arviz  # noqa: F401, as workers would race to write the stamp of its daily warning


@pytest.fixture(scope="session", autouse=True)
def private_cache_and_no_downloads(tmp_path_factory):
    """Named sources come from EPIJAX_DATA or an empty folder, so no test reaches the network."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPIJAX_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("EPIJAX_DATA", REAL_DATA or str(tmp_path_factory.mktemp("no-data")))
        # Test processes and the workers that they start share what they compile.
        shared = tmp_path_factory.getbasetemp()
        compiled = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "compiled"
        patch.setenv("JAX_COMPILATION_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(compiled)))
        jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        yield


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA or not Path(REAL_DATA).is_dir():
        pytest.skip("needs the public data: set EPIJAX_DATA to its folder")
    return Path(REAL_DATA).resolve()


@pytest.fixture(scope="session")
def inputs():
    """The folder of simulated awkward files."""
    return Path(__file__).parent / "inputs"


@pytest.fixture
def arviz_checks():
    """Run loo, compare and the predictive plot on a fit's groups, under ArviZ 0.x or 1.x. Gives loo's result."""
    import arviz
    import matplotlib.pyplot as plt

    def run(data, var_name=None):
        name = var_name or next(iter(data["log_likelihood"].data_vars))
        replicated = data["posterior_predictive"][name]
        assert replicated.shape[2:] == data["observed_data"][name].shape
        assert float(replicated.std(["chain", "draw"]).mean()) > 0
        loo = arviz.loo(data, var_name=name)
        is_old = arviz.__version__.startswith("0.")
        assert np.isfinite(loo.elpd_loo if is_old else loo.elpd)
        assert len(arviz.compare({"one": data, "same": data}, var_name=name)) == 2
        if is_old:
            arviz.plot_ppc(data, var_names=[name], num_pp_samples=5)
        else:
            arviz.plot_ppc_dist(data, var_names=[name], num_samples=5)
        plt.close("all")
        return loo

    return run


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium, to drive a browser")
    program, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs chromium and chromedriver on PATH (Debian: chromium, chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    profile = tmp_path_factory.mktemp("profile")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage"]
    flags = ["headless", "no-first-run", f"user-data-dir={profile}", *(f"disable-{one}" for one in quiet)]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium does not start as root without it
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
