import warnings

import pytest
from _pytest.runner import runtestprotocol

from tests import real_time

ATTEMPTS = 3
STOLEN_RETRY, STOLEN_SKIP = 0.01, 0.08


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow suites, as CI does")
    parser.addoption("--long", action="store_true", help="also run those too long for CI")
    parser.addoption("--real-time", choices=["only", "without"], help="choose by that marker")


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if item.get_closest_marker("long") and not config.getoption("--long"):
            return False
        is_slow_wanted = config.getoption("--slow") or config.getoption("--long")
        if item.get_closest_marker("slow") and not is_slow_wanted:
            return False
        kind = "only" if item.get_closest_marker("real_time") else "without"
        return config.getoption("--real-time") in (None, kind)

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    if config.getoption("--real-time") == "without":
        items.sort(key=_longest_first(items))


def _longest_first(items):
    """Files are dealt out in this order, so that short ones keep every core busy to the end."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    return lambda item: (item.path.parent.name != "sim", item.path not in slow)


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
