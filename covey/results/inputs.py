"""`data/` in a run's folder: a copy of each file that the densities and the vehicle models need."""

import contextlib
import filecmp
import itertools
import os
import shutil
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from covey.common.companions import data_files, own_modules
from covey.scenario import Scenario
from covey.scenario.paths import anchored

DATA = "data"
BYTES_MAX = 200_000_000
_ORIGINS = "origins.json"
_SIDECAR_SUFFIX = ".aux.xml"  # The reader of rasters looks there for a mark of no data.
_SECRET_SUFFIX = ".key_secret"


class Origins(BaseModel):
    format: Literal[1] = 1
    copies: dict[str, str] = {}
    """From each file's path at the time of the run, which the logs hold, to that of its copy."""
    left_out: dict[str, str] = {}
    """The files that were not copied, and why."""

    @classmethod
    def of(cls, folder: Path) -> "Origins":
        """Empty for a folder that has none."""
        try:
            return cls.model_validate_json((folder / DATA / _ORIGINS).read_bytes())
        except (OSError, ValueError):
            return cls()


def keep_inputs(scenario: Scenario, folder: Path) -> Scenario:
    """Copy the files into the folder, and return the scenario that names the copies.

    The keys and the code of `[hardware]` stay where they are: a report needs neither.
    """
    scenario, origins, shelves, room = anchored(scenario), Origins(), _Shelves(), BYTES_MAX
    groups = {file: _group(Path(file)) for file in _inputs(scenario)}
    sizes = {file: sum(path.stat().st_size for path in group) for file, group in groups.items()}
    for file in sorted(groups, key=sizes.__getitem__):  # So a large raster crowds out no model.
        if not groups[file]:
            continue
        if sizes[file] > room:
            origins.left_out[file] = f"a run folder takes {BYTES_MAX / 1e6:g} MB of data"
            continue
        home = Path(file).parent
        names = [path.relative_to(home) for path in groups[file]]
        shelf = shelves.take(home, names)
        try:
            _copy(home, names, folder / shelf)
        except OSError as error:
            origins.left_out[file] = error.strerror or str(error)
        else:
            origins.copies[file], room = (shelf / names[0]).as_posix(), room - sizes[file]
    if origins.copies or origins.left_out:
        (folder / DATA).mkdir(exist_ok=True)
        (folder / DATA / _ORIGINS).write_text(origins.model_dump_json(indent=2) + "\n", "utf-8")
    return scenario.with_inputs(lambda file: origins.copies.get(file, file))


def find_inputs(scenario: Scenario, folders: Iterable[Path]) -> Scenario:
    """A run's scenario, from its folder or from a log, with each file where it is now."""
    origins = {folder.absolute(): Origins.of(folder) for folder in folders}
    homes = {
        folder / copy: Path(origin)
        for folder, known in origins.items()
        for origin, copy in known.copies.items()
    }
    uses = Counter(Path(file).name for file in _inputs(scenario))

    def found(file: str) -> str:
        named, name = (scenario.source.parent / file).absolute(), Path(file).name
        copies = [f / known.copies[file] for f, known in origins.items() if file in known.copies]
        by_name = [p for f in origins for p in (f / DATA / name, f / name) if uses[name] == 1]
        # The copy goes first, because the original may have been edited since the run.
        places = (*copies, named, homes.get(named, named), *by_name)
        place = next((place for place in places if os.access(place, os.R_OK)), named)
        # Code may open files that nobody foresaw, so it runs at home for as long as it is the same.
        home = homes.get(place)
        return str(home if home and place.suffix == ".py" and _is_same_code(place, home) else place)

    return scenario.with_inputs(found)


def left_out(folder: Path) -> list[str]:
    """A warning if the folder does not stand alone."""
    origins = Origins.of(folder)
    uses = Counter(Path(file).name for file in (*origins.copies, *origins.left_out))
    missing = [
        (file, reason)
        for file, reason in origins.left_out.items()
        if uses[Path(file).name] > 1 or not os.access(folder / DATA / Path(file).name, os.R_OK)
    ]
    if not missing:
        return []
    (file, reason), more = missing[0], f" and {len(missing) - 1} more" * (len(missing) > 1)
    return [
        f"This folder lacks {file}{more} ({reason}). "
        f"To move it to another computer, first copy what it lacks into its {DATA}/."
    ]


class _Shelves:
    """Files keep their names. Those whose names are taken go to `data/2/`, `data/3/` and so on."""

    def __init__(self) -> None:
        self._taken: dict[tuple[int, str], Path] = {(1, _ORIGINS): Path()}
        self._last: dict[str, int] = {}

    def take(self, home: Path, names: list[Path]) -> Path:
        # Some file systems ignore case, and the folder may be moved to one.
        tops = {name.parts[0].casefold(): home / name.parts[0] for name in names}
        own = names[0].name.casefold()
        for number in itertools.count(self._last.get(own, 1) + any(map(str.isdigit, tops))):
            if all(self._taken.get((number, top), path) == path for top, path in tops.items()):
                break
        self._last[own] = number
        self._taken |= {(number, top): path for top, path in tops.items()}
        return Path(DATA, str(number)) if number > 1 else Path(DATA)


def needed_files(scenario: Scenario) -> list[Path]:
    """Those that it names, and those that its code imports or opens."""
    return [path for file in _inputs(anchored(scenario)) for path in _group(Path(file))]


def _inputs(scenario: Scenario) -> list[str]:
    files: dict[str, str] = {}
    scenario.with_inputs(lambda file: files.setdefault(file, file))
    return list(files)


def _group(file: Path) -> list[Path]:
    """The file, and those beside it that it needs. Nothing, if it is not for copying."""
    if not _may_be_copied(file):
        return []
    if file.suffix != ".py":
        return list(filter(_may_be_copied, [file, file.with_name(file.name + _SIDECAR_SUFFIX)]))
    modules = [file, *own_modules(file)]
    return list(filter(_may_be_copied, [*modules, *data_files(modules, file.parent)]))


def _may_be_copied(file: Path) -> bool:
    return os.path.isfile(file) and file.resolve().suffix != _SECRET_SUFFIX  # noqa: PTH113


def _copy(home: Path, names: list[Path], shelf: Path) -> None:
    for name in names:
        if not (copy := shelf / name).exists():
            try:
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(home / name, copy)
            except OSError:
                with contextlib.suppress(OSError):
                    copy.unlink()  # Half a table would still be read.
                raise
            with contextlib.suppress(OSError):  # A private file stays private, where modes exist.
                shutil.copymode(home / name, copy)


def _is_same_code(copy: Path, home: Path) -> bool:
    names = [path.relative_to(copy.parent) for path in _group(copy)]
    _, changed, lost = filecmp.cmpfiles(copy.parent, home.parent, names, shallow=False)
    return bool(names) and copy.name == home.name and not changed and not lost
