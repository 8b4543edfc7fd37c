import codecs
import json

import pytest

from covey.cli import COMMANDS, main
from covey.scenario import scenario_to_toml
from covey.scenario.loading import EXAMPLES, find_scenario

CIRCLE = (EXAMPLES / "circle.toml").read_text()
SQUARE = "[[-2.0, -2.0], [2.0, -2.0], [2.0, 2.0], [-2.0, 2.0]]"
MODE = 'mode = "nonperiodic"'
CASES = [
    (SQUARE, "[[-2, -2], [2, 2], [2, -2], [-2, 2]]", "arena.vertices", "itself at [0.0, 0.0]"),
    (SQUARE, "[[-2, -2], [2, 2], [2, -2], [-2, 2]]", "arena.vertices", "in order"),
    (SQUARE, f"{SQUARE}\nobstacles = [{{ radius = 1 }}]", "arena.obstacles[0]", "give either"),
    (SQUARE, f"{SQUARE}\nobstacles = [{{ vertices = {SQUARE} }}]", "arena", "cover all of it"),
    (
        SQUARE,
        f"{SQUARE}\nobstacles = [{{ center = [-1.5, -1.5], radius = 0.2 }}]",
        "agents[0].start",
        "inside an obstacle",
    ),
    (SQUARE, f'{SQUARE}\nheight = [0, 1]\ndistance = "shortest"', "arena", "3-D has only"),
    (SQUARE, "[[0, 0], [1, 1], [2, 2]]", "arena.vertices", "one line"),
    ("[-1.5, -1.5]", "[-2.5, -1.5]", "agents[0].start", "outside the arena; move it"),
    ("[-1.5, -1.5]", "[-1.98, -1.5]", "agents[0].start", "from a wall"),
    ("[-1.5, -1.5]", "[1.4, -1.5]", "agents[1].start", "from red; move them at least"),
    ("[-1.5, -1.5]", "[0, 0, 0]", "agents[0].start", "2-D"),
    ('"green"', '"Red"', "agents[1].name", "is taken"),
    ('"green"', '"<b>=1+1"', "agents[1].name", "letters, digits"),
    ("sigma = 0.3", "sigam = 0.3", "density[0].sigam", "did you mean 'sigma'"),
    ("duration = 30.0", "colour = 1", "colour", "not a known key"),
    ('vehicle = "car"', 'vehicle = "bus"', "agents[0].vehicle", "use one of: car"),
    ('model = "bicycle"', 'model = "tank"', "vehicles.car.model", "'bicycle'"),
    ("radius = 0.9", "radius = nan", "density[0].path.radius", "finite"),
    ("[-0.5, 2.0]", "[-0.5, inf]", "vehicles.car.speed[1]", "finite"),
    ("[-0.349, 0.349]", "[-20, 20]", "vehicles.car.steer", "radians"),
    ("sigma = 0.3", "sigma = 0", "density[0].sigma", "at least 1e-06"),
    ("sigma = 0.3", 'sigma = "0.3"', "density[0].sigma", "without quotes"),
    (MODE, "horizon = 50\nevery = 30", "planner.horizon", "write more than 50"),
    (MODE, "every = 1", "planner.every", "at least 3"),
    (MODE, "horizon = 100000", "planner.horizon", "the limit is 1000"),
    (MODE, 'mode = "periodic"\nhorizon = 100', "planner.horizon", "write 150"),
    (MODE, "[safety]\nreaction_time = 0.5", "safety.reaction_time", "too long for car at 2 m/s"),
    (MODE, '[[faults]]\nkind = "kill"\nagent = "pink"', "faults[0]", "use one of red"),
    (MODE, '[[faults]]\nkind = "drop"\nat = 2\nuntil = 1', "faults[0]", "must come after"),
    ("format = 1", "format = 2", "format", "upgrade covey"),
    ("duration = 30.0", "duration = = 3", "not valid TOML", "line 4"),
    ("duration = 30.0", "x = " + "[" * 5000, "nests too deeply", "three levels"),
    ("duration = 30.0", "#" * 2**22, "limit of 4 MiB", "shorten"),
]


@pytest.mark.parametrize(("old", "new", "key", "cure"), CASES, ids=[case[2] for case in CASES])
def test_bad_input_names_the_file_the_key_and_the_cure(old, new, key, cure, tmp_path, capsys):
    file = tmp_path / "bad.toml"
    file.write_text(CIRCLE.replace(old, new, 1))
    assert main(["sim", str(file), "--out", str(tmp_path / "run")]) == 2
    message = capsys.readouterr().err
    assert str(file) in message and key in message and cure in message
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check nowhere.toml", "no such file"),
        ("check circle --set planner.every", "has no value"),
        ("check circle --set agents[9].start=[0,0]", "cannot be set"),
        ("check wander --set planner.mode=periodic", "never repeats"),
        ("plan wander", "give density[0] `repeat = SECONDS`, or run `covey sim`"),
        ("sim circle --duration nan", "duration"),
        ("agent circle pink", "no agent is named"),
        ("agent circle red", "agents[0].address"),
    ],
)
def test_bad_arguments(arguments, words, capsys):
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err


def test_a_horizon_of_one_plans_for_any_density_at_time_zero(tmp_path):
    arguments = ["plan", "wander", "--set", "planner.horizon=1", "--out", str(tmp_path)]
    assert main(arguments) == 0
    assert json.loads((tmp_path / "plan.json").read_text())["cost"] == pytest.approx(
        0.037, rel=0.02
    )


def test_a_run_never_overwrites_another(tmp_path, capsys):
    (tmp_path / "precious.txt").write_text("keep")
    assert main(["sim", "circle", "--fast", "--out", str(tmp_path)]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["precious.txt"]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CIRCLE.encode(),
        CIRCLE.encode("utf-16"),
        CIRCLE.encode("utf-16-be"),
        CIRCLE.replace("\n", "\r\n").encode(),
        ("# Köhler\n" + CIRCLE).encode("cp1252"),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "crlf", "cp1252"],
)
def test_a_scenario_as_people_save_it_reads_like_a_clean_one(saved, tmp_path):
    (tmp_path / "saved.toml").write_bytes(saved)
    assert (
        find_scenario(tmp_path / "saved.toml").model_dump() == find_scenario("circle").model_dump()
    )


@pytest.mark.parametrize("name", ["circle", "paper_periodic", "wander", "crash"])
def test_a_scenario_as_run_reads_back_the_same(name, tmp_path):
    scenario = find_scenario(name)
    (tmp_path / "again.toml").write_text(scenario_to_toml(scenario))
    assert find_scenario(tmp_path / "again.toml").model_dump() == scenario.model_dump()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"example:\n  covey {command}" in capsys.readouterr().out
