"""`covey absent`, against an agent that runs as it would on its own computer."""

import pytest

from covey.cli import main
from tests.covey.deployed import deploy, running, says


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Only a runs, and there is no world, so it has seen no vehicle."""
    scenario, _ = deploy(tmp_path_factory.mktemp("fleet"), ["127.0.0.1"] * 2)
    with running(scenario, "agent", "a", "--forever") as agent:
        says(agent, "status:")
        yield scenario


def test_an_absence_is_acknowledged_known_to_the_next_operator_and_undone(fleet, capsys):
    def said(status, *arguments):
        assert main([arguments[0], str(fleet.source), *arguments[1:]]) == status
        return capsys.readouterr().out

    assert "b is absent" in said(0, "absent", "b")
    assert "b: declared absent" in said(1, "arm")  # It is not armed, since a has no pose.
    assert "b counts again" in said(0, "absent", "b", "--undo")
    assert "b: left out" in said(1, "arm", "--without", "b")


@pytest.mark.parametrize(("names", "error"), [(["z"], "no agent 'z'"), (["a", "b"], "every agent")])
def test_names_that_make_no_sense_are_refused(fleet, names, error, capsys):
    assert main(["absent", str(fleet.source), *names]) == 2
    assert error in capsys.readouterr().err
