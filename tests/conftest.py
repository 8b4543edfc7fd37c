import gc
import warnings

import pytest
from _pytest.runner import runtestprotocol

from tests import real_time

ATTEMPTS = 3
STOLEN_RETRY, STOLEN_SKIP = 0.01, 0.08
PART_MARKS = {"asleep": "mark.real_time(asleep=True)", "alone": "mark.real_time"}


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow suites, as CI does")
    parser.addoption("--long", action="store_true", help="also run those too long for CI")
    parser.addoption("--real-time", choices=["without", *PART_MARKS], help="run one part")


def pytest_ignore_collect(collection_path, config):
    """Importing every file would take seconds, to find the few with tests in real time."""
    if collection_path.match("test_*.py") and not _may_hold(
        collection_path, config.option.real_time
    ):
        return True
    return None


def _may_hold(file, part):
    return part not in PART_MARKS or PART_MARKS[part] in file.read_text(encoding="utf-8")


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if item.get_closest_marker("long") and not config.getoption("--long"):
            return False
        is_slow_wanted = config.getoption("--slow") or config.getoption("--long")
        if item.get_closest_marker("slow") and not is_slow_wanted:
            return False
        return config.getoption("--real-time") in (None, _part_of(item))

    for file, part in {(item.path, _part_of(item)) for item in items}:
        assert _may_hold(file, part), f"{file} must spell out {PART_MARKS[part]}"
    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    if config.getoption("--real-time") == "without":
        items.sort(key=_longest_first(items))


def pytest_collection_finish():
    gc.freeze()  # Else the collector goes through every module and test again and again.


def _part_of(item):
    if not (marker := item.get_closest_marker("real_time")):
        return "without"
    return "asleep" if marker.kwargs.get("asleep") else "alone"


def _longest_first(items):
    """Files are dealt out in this order, so that short ones keep every core busy to the end.

    It also puts runs in virtual time, which no delay can upset, beside the tests in real time.
    """
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    return lambda item: (item.path.parent.name != "sim", item.path not in slow)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadFileScheduling

    class KeepReportsTogether(LoadFileScheduling):
        """They share two runs, which each worker would otherwise make for itself."""

        def _split_scope(self, nodeid):
            is_report = nodeid.startswith("tests/covey/report/")
            return "reports" if is_report else super()._split_scope(nodeid)

    return KeepReportsTogether(config, log) if config.getvalue("dist") == "loadfile" else None


@pytest.fixture
def reused_solvers(monkeypatch):
    from tests.reuse import reuse_solvers

    reuse_solvers(monkeypatch)


@pytest.fixture(params=["compiled", "plain"])
def twin(request, monkeypatch):
    """Runs a test on the tick in C, and again on the one in numpy."""
    from covey.agent.compiled import library
    from tests.mutants import without_compiler

    if request.param == "plain":
        without_compiler(monkeypatch)
    assert bool(library.obstacle()) == (request.param == "plain")
    return request.param


@pytest.fixture
def one_core(monkeypatch):
    """The other cores have tests of their own, so more workers would only cost their start."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    error = call.excinfo and call.excinfo.value
    report.excusable = call.when == "call" and real_time.is_about_timing_or_coverage(error)
    return report


def pytest_runtest_protocol(item, nextitem):
    """Retry or skip a test whose only failure is excusable, if the hypervisor stole time."""
    if not item.get_closest_marker("real_time"):
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for _ in range(ATTEMPTS):
        before = real_time.processor_times()
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        after = real_time.processor_times()
        total, stolen = (now - then for now, then in zip(after, before, strict=True))
        failures, share = [report for report in reports if report.failed], stolen / max(total, 1)
        if not failures or not all(f.excusable for f in failures) or share <= STOLEN_RETRY:
            break
        text = f"timing or coverage failed while the hypervisor took {share:.0%} of the processors"
        if share > STOLEN_SKIP:
            for report in failures:
                report.outcome, report.longrepr = "skipped", (str(item.path), 0, text)
            break
        warnings.warn(text, stacklevel=1)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True
