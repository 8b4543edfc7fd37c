import warnings
from pathlib import Path

from _pytest.runner import runtestprotocol

ATTEMPTS = 3
STOLEN_MAX = 0.02


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long suites")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_runtest_protocol(item, nextitem):
    """A hypervisor that takes the processors away stalls guardians and emulated cars too, which
    covey does not claim to survive. Only then does a failed test get another attempt."""
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for _ in range(ATTEMPTS):
        before = processor_times()
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        total, stolen = (now - then for now, then in zip(processor_times(), before, strict=True))
        if not any(report.failed for report in reports) or stolen <= STOLEN_MAX * total:
            break
        warnings.warn(f"failed with {stolen / total:.0%} of the processors stolen", stacklevel=1)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def processor_times():
    """All of it, and what the hypervisor took. Only Linux tells."""
    stat = Path("/proc/stat")
    times = list(map(int, stat.read_text().split()[1:9])) if stat.exists() else [0]
    return sum(times), times[-1]
