import tomllib

import pytest

from protocol.errors import ScenarioError
from protocol.scenario import parse_scenario, scenario_to_toml
from tests.hardware.bench import scenario

LINK = {"kind": "chronos", "listen": "127.0.0.1:20211"}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"hardware.mocap": {"kind": "qualisys"}}, "hardware.mocap.host: is missing"),
        ({"hardware.mocap.kind": "qualysis"}, "hardware.mocap.kind: .*use one of"),
        ({"hardware.mocap.host": "255.255.255.255"}, "is not one computer"),
        ({"hardware.mocap.host": "239.255.42.99"}, "is not one computer"),
        ({"hardware.mocap.host": "127.0.0.1:22223"}, "its name or address alone"),
        ({"hardware.mocap.latency": 20}, "hardware.mocap.latency: .*the limit is 0.5"),
        ({"hardware.cars.red.link.listen": "20211"}, 'write "host:port"'),
        ({"hardware.cars.red.body": "blue"}, "hardware.cars.blue.body: is also that of red"),
        ({"hardware.cars.red.link": LINK, "hardware.cars.blue.link": LINK}, "use another port"),
        ({"hardware.cars": {"red": {"link": LINK}}}, "hardware.cars.blue: is missing"),
        ({"hardware.cars.green": {"link": LINK}}, "no agent is named 'green'"),
        ({"hardware.cars.red.link": {"kind": "python", "source": "a.py"}}, 'write "file.py:name"'),
        ({"hardware.cars.red.moter": [5, 0]}, "did you mean 'motor'"),
    ],
)
def test_mistakes_name_the_key_and_the_cure(overrides, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**overrides)


def test_multicast_is_never_the_default():
    assert scenario({"kind": "optitrack", "host": "127.0.0.1"}).hardware.mocap.multicast is None


def test_the_table_survives_being_written_out():
    lab = scenario({"kind": "python", "source": "room.py:poses", "parameters": {"a": [1, "b"]}})
    assert parse_scenario(tomllib.loads(scenario_to_toml(lab)), lab.source) == lab
