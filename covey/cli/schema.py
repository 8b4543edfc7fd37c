import argparse
import json

from covey.scenario import Scenario

EXAMPLE = "covey schema > covey.schema.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Print the JSON Schema of scenarios. An editor with TOML support then completes and\n"
        "checks the keys of a file whose first line is:  #:schema ./covey.schema.json"
    )


def run(options: argparse.Namespace) -> int:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | Scenario.model_json_schema(), indent=2))
    return 0
