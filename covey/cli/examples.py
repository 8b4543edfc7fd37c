import argparse
import itertools
import shutil
import tomllib
from pathlib import Path

from covey.common.errors import InputError
from covey.scenario import load_scenario
from covey.scenario.loading import EXAMPLES, example_names

EXAMPLE = "covey examples\n  covey examples events my-study"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="copy this one; default: list all")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: here"
    )


def run(options: argparse.Namespace) -> int:
    names = example_names()
    if options.name is None:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {_first_sentence(EXAMPLES / f'{name}.toml')}")
        print("\nRun one with `covey sim NAME`, or copy it to edit with `covey examples NAME`.")
        return 0
    if options.name not in names:
        raise InputError(f"{options.name}: is not bundled; use one of: {', '.join(names)}")

    files, folder = _files(f"{options.name}.toml"), options.folder
    try:
        if taken := [file for file in files if (folder / file).exists()]:
            raise InputError(
                f"{folder / taken[0]}: exists, and is left as it is; name a new FOLDER"
            )
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(EXAMPLES / file, folder / file)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; name another FOLDER") from None
    print(f"Wrote {', '.join(str(folder / file) for file in files)}.")
    return 0


def _first_sentence(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return " ".join(line.lstrip("# ") for line in comment).split(". ")[0].rstrip(".")


def _files(scenario_file: str) -> list[str]:
    """The scenario, and the files that it names."""
    scenario, files = load_scenario(EXAMPLES / scenario_file), [scenario_file]

    def note(file: str) -> str:
        files.append(file)
        return file

    for part in (*scenario.density, *scenario.vehicles.values()):
        part.relocated(note)
    tables = tomllib.loads((EXAMPLES / scenario_file).read_text(encoding="utf-8"))
    if map_file := tables["arena"].get("file"):  # Its image has the same stem.
        files += sorted(path.name for path in EXAMPLES.glob(f"{Path(map_file).stem}.*"))
    return list(dict.fromkeys(files))
