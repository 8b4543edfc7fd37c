import json
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest

from covey.hardware.sources import Pose
from covey.hardware.sources.transforms import Link, Tree, TreeError

STILL = Pose((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


def test_random_trees_give_the_poses_that_tf2_gives():
    random, tree, links = np.random.default_rng(0), Tree(), []
    for number in range(2, 40):  # Frames 0 and 1 are the roots of two trees.
        turn, way = random.normal(size=4), random.normal(size=3).tolist()
        parent, turn = f"f{random.integers(number)}", (turn / np.linalg.norm(turn)).tolist()
        links.append((parent, f"f{number}", way, turn, is_static := number % 3 == 0))
        tree.add(Link(parent, f"f{number}", Pose(way, turn), math.inf if is_static else 0.0))
    questions = [[f"f{n}" for n in random.choice(40, 2, replace=False)] for _ in range(300)]
    command = ["/usr/bin/python3", Path(__file__).with_name("tf2_oracle.py")]
    if (
        not Path(command[0]).exists()
        or subprocess.run([command[0], "-c", "import tf2_py"]).returncode
    ):
        pytest.skip("needs Debian's python3-tf2")
    answers = json.loads(
        subprocess.check_output(command, input=json.dumps([links, questions]), text=True)
    )
    compared = 0
    for question, answer in zip(questions, answers, strict=True):
        try:
            way, turn = tree.chain(*question, 0.0).pose
        except TreeError as error:
            assert answer is None or "is static" in str(error)
        else:
            assert way == pytest.approx(answer[0]) and abs(
                np.dot(turn, answer[1])
            ) == pytest.approx(1)
            compared += 1
    assert 100 < compared < 290


def robot(*writers):
    tree = Tree()
    tree.add(Link("map", "odom", STILL, 0.0))
    for writer in writers:
        tree.add(Link("odom", "base", STILL, 1.9, writer))
    return tree


def test_a_correction_holds_for_two_seconds():
    assert [link.child for link in robot(1).chain("map", "base", 1.9).moving] == ["base", "odom"]
    with pytest.raises(TreeError, match="from 'map' to 'odom' has not come"):
        robot(1).chain("map", "base", 2.1)


def test_two_robots_with_the_same_frames_are_told_from_one_that_restarts():
    assert robot(1, 1, 2, 2).chain("map", "base", 1.9)
    with pytest.raises(TreeError, match="two nodes publish"):
        robot(1, 2, 1).chain("map", "base", 1.9)


def test_a_loop_and_a_link_that_is_no_pose_give_no_pose():
    tree = robot(1)
    tree.add(Link("odom", "base", Pose((math.nan, 0, 0), STILL.quaternion), 1.95, 1))
    assert tree.chain("map", "base", 1.95).moving[0].heard_at == 1.9
    tree.add(Link("base", "map", STILL, 1.9))
    with pytest.raises(TreeError, match="form a loop"):
        tree.chain("map", "base", 1.9)
