"""The memory of a whole run, judging and its report included, as the run gets longer."""

import subprocess
import sys
import tempfile

from covey.common.errors import RunError

# The planners' own processes do not count. They keep nothing from one solve to the next.
_RUN = """import resource, sys
from covey.cli import main
code = main(["sim", "circle", "--fast", *sys.argv[1:]])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
sys.exit(code)"""


def peak_mb(seconds: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _RUN, f"--duration={seconds}", f"--out={folder}"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunError(f"a run of {seconds:g} s has failed: {done.stdout[-200:]}{done.stderr}")
    return int(done.stdout.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e3)
