import pytest

from covey.cli import check, main


@pytest.mark.parametrize(
    ("cores", "dt", "warns"), [(1, 0.033, True), (2, 0.033, False), (1, 0.066, False)]
)
def test_check_warns_of_more_ticks_than_the_cores_hold(cores, dt, warns, monkeypatch, capsys):
    monkeypatch.setattr(check, "core_count", lambda: cores)
    assert main(["check", "eight", "--set", f"tracker.dt={dt}"]) == 0
    assert (
        "on 1 core, a simulation in real time holds about 5" in capsys.readouterr().out
    ) == warns
