import gc
import importlib.util
import os

import pytest
from compilers import need_cc
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Test files run side by side, and threads within each would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """The imported libraries are millions of objects, which the garbage collector need not walk."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI every tool is installed, so a skip means that something went untested."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipped under CI: {report.longrepr}"
    return report


def is_left_out(error):
    """Whether it is the failed import of a package that some platforms have no build of."""
    is_known = isinstance(error, ImportError) and error.name in ("torch", "matio")
    return is_known and not importlib.util.find_spec(error.name)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed and not os.environ.get("CI"):
        cause = report.call.excinfo.value.__cause__
        if is_left_out(cause):
            report.outcome, report.longrepr = "skipped", (str(collector.path), 0, str(cause))
    return report


def skipping_for_what_is_absent():
    try:
        return (yield)
    except ImportError as error:
        if is_left_out(error):
            pytest.skip(str(error))
        raise
    except OSError as error:
        if str(error).startswith(("An FMU needs a C compiler", "The FMU could not be compiled")):
            need_cc()
        raise


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    return (yield from skipping_for_what_is_absent())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from skipping_for_what_is_absent())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def shorten_fits(monkeypatch):
    """Gives a function that sets the effort of every later `pyrolpv.fit`."""
    import pyrolpv

    whole = pyrolpv.fit

    def shorten(effort):
        def fit(data, **options):
            is_paper = options.get("method") == "paper"
            brief = pyrolpv.Adam(epochs=10) if is_paper else pyrolpv.Search(effort=effort)
            return whole(data, **options | {"optimizer": brief})

        monkeypatch.setattr(pyrolpv, "fit", fit)
        monkeypatch.setattr("pyrolpv.simulators.rounds.fit", fit)

    return shorten


@pytest.fixture(params=[False, True], ids=["in memory", "on disk"])
def on_disk(request, monkeypatch):
    from pyrolpv.data import disk

    if request.param:
        monkeypatch.setattr(disk, "LARGE_BYTES", 200)
        monkeypatch.setattr("pyrolpv.data.files.formats.netcdf._READ_AT_ONCE", 20)
    return request.param
