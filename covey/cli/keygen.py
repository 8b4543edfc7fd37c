import argparse
from pathlib import Path

from covey.cli import options as shared
from covey.common.errors import InputError
from covey.protocol.network.keys import OPERATOR, generate_keys

EXAMPLE = "covey keygen fleet.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="default: network.keys, or else ./keys"
    )


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    named = scenario.network.keys
    folder = options.out or (scenario.source.parent / named if named else Path("keys"))
    try:
        made = generate_keys(folder, scenario.names)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; choose another --out") from None
    print(f"Made keys in {folder} for: {', '.join(made) or 'nobody, as all were there'}.")
    print("Copy every *.key to each computer, and each NAME.key_secret to NAME's alone.")
    print(f"{OPERATOR}.key_secret goes to whoever may stop, steer and watch the fleet.")
    if named is None:
        print('Then name the folder in the scenario, relative to it: [network] keys = "keys"')
    return 0
