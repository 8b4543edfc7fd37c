"""A fleet by its count."""

import numpy as np
import pytest
import shapely

import covey
from covey.checks.runnable import require_runnable
from covey.cli import main
from covey.scenario import load_scenario, scenario_to_toml
from covey.scenario.loading import example_names
from tests.covey.buildings import box
from tests.support import tables


def starts(scenario):
    return [(*agent.start, agent.heading) for agent in scenario.agents]


@pytest.mark.parametrize(
    "name", sorted(set(example_names()) - {"turtlebots", "mixed", "crash", "warehouse"})
)
def test_drawn_starts_can_be_run_in_any_example(name):
    for seed in range(3):
        require_runnable(scenario := covey.load(name, {"fleet.count": 7, "seed": seed}))
        assert len(scenario.agents) == 7


def test_the_seed_chooses_the_starts_and_more_agents_do_not_move_the_first():
    few = covey.load("circle", {"fleet.count": 3, "seed": 1})
    assert starts(covey.load(few, {"fleet.count": 9}))[:3] == starts(few)
    other = covey.load("circle", {"fleet.count": 3, "seed": 2})
    assert starts(covey.load(few, {"seed": 2})) == starts(other) != starts(few)


def test_check_gives_an_account_of_it(capsys):
    assert main(["check", "circle", "--set", "fleet.count=2", "--set", "cost={}"]) == 0
    assert "Fleet: 2 starts, drawn with the seed 0.\nCost: squared." in capsys.readouterr().out


def test_a_saved_scenario_lists_the_agents_that_were_drawn(tmp_path):
    scenario = covey.load("circle", {"fleet.count": 3})
    (file := tmp_path / "saved.toml").write_text(scenario_to_toml(scenario))
    assert starts(load_scenario(file, {"seed": 5})) == starts(scenario)


def test_starts_keep_to_their_region_and_out_of_a_closed_room():
    arena = {"vertices": box(0, 0, 6, 3), "obstacles": [{"vertices": box(1, -1, 1.1, 4)}]}
    fleet = {"count": 12, "region": box(0, 0, 3, 2)}
    places = np.array(starts(covey.load(tables(arena=arena), {"fleet": fleet})))[:, :2]
    assert shapely.contains_xy(shapely.box(1.1, 0, 3, 2), places).all()


@pytest.mark.parametrize(
    ("scenario", "changes", "cause"),
    [
        ("circle", {"fleet.count": 1000}, "fleet.count: there is room for only"),
        ("circle", {"fleet": {"count": 1, "region": box(8, 8, 9, 9)}}, "widen fleet.region"),
        ("circle", {"fleet.count": 0}, "at least 1"),
        ("circle", {"fleet.count": 2, "agents[0].heading": 1}, "draws the agents"),
        ("mixed", {"fleet.count": 3}, "fleet.vehicle: write one of"),
        (tables(fleet={"count": 2}), {}, "beside"),
    ],
)
def test_a_fleet_that_cannot_be_drawn_is_refused(scenario, changes, cause):
    with pytest.raises(covey.InputError, match=cause):
        covey.load(scenario, changes)
