import math
import os
import shutil
import tempfile

import pytest
from hypothesis import settings

import msmjax
from msmjax.analysis import verification
from msmjax.native.backend import BACKENDS, on_backend
from msmjax.runs import pipeline
from tests.helpers import OWN_MODEL, copy_of

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Workers and subprocesses share one compilation cache, which is not the user's."""
    if "MSMJAX_TEST_CACHE" not in os.environ:
        folder = os.environ["MSMJAX_TEST_CACHE"] = tempfile.mkdtemp(prefix="msmjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["XDG_CACHE_HOME"] = os.environ["MSMJAX_TEST_CACHE"]


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    longest = (
        "multimodal",
        "models",
        "cascade_cd4",
        "surveillance",
        "runs",
        "docs",
        "calibration",
        "analyses",
        "scenarios",
        "random_effects",
        "hierarchical",
        "chees",
    )
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in longest)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache():
    from msmjax.runs.compile_cache import use_compilation_cache

    use_compilation_cache()


@pytest.fixture(scope="session", autouse=True)
def checks_at_run_time(request):
    """The quick tests leave out the checks against diffrax and XLA, which compile each model twice
    more, and whose fallback would hide a wrong kernel. The slow tests and commands keep them."""
    is_quick = "not slow" in request.config.getoption("markexpr")
    kept = {}
    with pytest.MonkeyPatch.context() as patch:
        for module, name, stand_in in [
            (pipeline, "verify_fit", lambda *_: verification.Verification(0, math.nan, None)),
            (pipeline, "compile_verification", lambda *_: None),
            (verification, "disagreement_once", lambda *_: None),
        ]:
            kept[module, name] = getattr(module, name)
            if is_quick:
                patch.setattr(module, name, stand_in)
        yield kept


@pytest.fixture
def with_checks(checks_at_run_time, monkeypatch):
    """As a user has them."""
    for (module, name), function in checks_at_run_time.items():
        monkeypatch.setattr(module, name, function)


@pytest.fixture(scope="session")
def own_fit(tmp_path_factory):
    """A NUTS run of the example model, which is the cheapest one that solves an ODE."""
    return msmjax.run(OWN_MODEL, tmp_path_factory.mktemp("own"), report=False, progress=False)


@pytest.fixture
def own_run(own_fit, tmp_path_factory):
    return copy_of(own_fit, tmp_path_factory)


@pytest.fixture(params=BACKENDS)
def backend(request):
    with on_backend(request.param):
        yield request.param


@pytest.fixture
def on_xla():
    """As on a GPU."""
    with on_backend("xla"):
        yield


@pytest.fixture
def without_figures(monkeypatch):
    """For tests of a page's words: drawing takes most of its time."""
    from msmjax.report.figures.images import Illustration

    monkeypatch.setattr("msmjax.report.html.page.render", lambda chart, path: Illustration("", []))
    monkeypatch.setattr("msmjax.report.brief.document._add_figure", lambda *_: None)
