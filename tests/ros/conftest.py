"""DDS discovers by multicast unless told not to, so all of it runs in a namespace of its own."""

import contextlib
import os
import shutil
import subprocess

import pytest

from covey.system.spawn import end
from tests.support import COVEY, ROOT


class Island:
    """A network namespace with nothing but loopback."""

    def __init__(self, stack, folder):
        self._stack, self._name, self.folder = stack, f"covey-ros-{os.getpid()}", folder
        subprocess.run(["ip", "netns", "add", self._name], check=True, capture_output=True)
        stack.callback(subprocess.run, ["ip", "netns", "del", self._name])
        subprocess.run(["ip", "-n", self._name, "link", "set", "lo", "up"], check=True)

    def start(self, *command, domain=7, **options):
        settings = {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_LOG_DIR": str(self.folder),
            "STATE_DIRECTORY": str(self.folder),
        }
        process = subprocess.Popen(
            ["ip", "netns", "exec", self._name, *map(str, command)],
            **{"stdout": subprocess.PIPE, "text": True, "cwd": self.folder} | options,
            env=os.environ | settings,
        )
        self._stack.enter_context(process)
        self._stack.callback(end, [process])
        return process

    def covey(self, *arguments, **options):
        return self.start(*COVEY, *arguments, stderr=subprocess.STDOUT, **options)

    @contextlib.contextmanager
    def cut(self, packets):
        """Drops them in the kernel, so neither end is told."""
        nft = ["ip", "netns", "exec", self._name, "nft", "-f", "-"]
        chain = f"chain cut {{\ntype filter hook input priority 0\n{packets} drop\n}}"
        subprocess.run(nft, input=f"table inet covey {{\n{chain}\n}}\n", text=True, check=True)
        yield
        subprocess.run(nft, input="delete table inet covey\n", text=True, check=True)

    @staticmethod
    def peer(distribution, program):
        python = ROOT / ".ros" / distribution / "bin" / "python"
        if not python.exists():
            pytest.skip("the ROS peers are not installed; run scripts/ros_peers")
        return str(python), str(ROOT / "tests" / "ros" / program)


@pytest.fixture
def island(tmp_path):
    pytest.importorskip("cyclonedds")
    with contextlib.ExitStack() as stack:
        try:
            made = Island(stack, tmp_path) if shutil.which("ip") else None
        except subprocess.CalledProcessError:
            made = None
        yield made or pytest.skip("this user cannot make a network namespace")
