import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Test files run side by side, and threads within each would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI every tool is installed, so a skip means that something went untested."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipped under CI: {report.longrepr}"
    return report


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
