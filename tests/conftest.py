import warnings
from pathlib import Path

from _pytest.runner import runtestprotocol

ATTEMPTS = 3
STOLEN_RETRY, STOLEN_SKIP = 0.01, 0.08


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long suites")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_runtest_protocol(item, nextitem):
    """A hypervisor that takes the processors away stalls guardians and emulated cars too, which
    covey does not claim to survive. A test in real time that fails then has shown nothing."""
    if not item.get_closest_marker("real_time"):
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for _ in range(ATTEMPTS):
        before = processor_times()
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        total, stolen = (now - then for now, then in zip(processor_times(), before, strict=True))
        failures, share = [report for report in reports if report.failed], stolen / max(total, 1)
        if not failures or share <= STOLEN_RETRY:
            break
        text = f"it failed while the hypervisor took {share:.0%} of the processors"
        if share > STOLEN_SKIP:
            for report in failures:
                report.outcome, report.longrepr = "skipped", (str(item.path), 0, text)
            break
        warnings.warn(text, stacklevel=1)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def processor_times():
    """All of it, and what the hypervisor took. Only Linux tells."""
    stat = Path("/proc/stat")
    times = list(map(int, stat.read_text().split()[1:9])) if stat.exists() else [0]
    return sum(times), times[-1]
