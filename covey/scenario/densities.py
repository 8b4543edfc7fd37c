"""The `[[density]]` tables. The density is the sum of its terms, each times its weight."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from covey.common.errors import Problem
from covey.common.table import Table
from covey.formats.options import FRAMES_MAX, Columns, RasterOptions, TimeUnit
from covey.scenario.fields import Flag, NonNegative, Number, Point, Positive, Range, is_unset
from covey.scenario.parts import CodePart, File, Part
from covey.scenario.places import OrDegrees, Place, TimedPlace

GRID_SIDE_MAX = 64
_NETCDF_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")
FOLD_S = {"day": 86_400.0, "week": 604_800.0}


def _check_rising(times: Sequence[float]) -> Sequence[float]:
    for earlier, later in itertools.pairwise(times):
        if later <= earlier:
            raise ValueError(f"t = {later:g} follows t = {earlier:g}; times must rise")
    return times


def _check_timed(rows: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
    _check_rising([row[0] for row in rows])
    return rows


def _check_extent(extent: tuple[float, ...]) -> tuple[float, ...]:
    if len(extent) != 4 or extent[0] + 1e-6 > extent[1] or extent[2] + 1e-6 > extent[3]:
        raise ValueError(f"{list(extent)} is no rectangle; write [west, east, south, north]")
    return extent


def _check_grid_size(rows: Any) -> Any:
    if isinstance(rows, list | tuple):
        widths = [len(row) for row in rows if isinstance(row, list | tuple)]
        if max([len(rows), *widths]) > GRID_SIDE_MAX:
            raise ValueError(
                f"is {len(rows)} × {max(widths, default=1)}, and the limit is {GRID_SIDE_MAX} × "
                f"{GRID_SIDE_MAX}; average it down to that. In a scenario, though not as live "
                'demand, a .npy file with kind = "raster" may be larger'
            )
    return rows


def _check_mark(mark: Any) -> Any:
    if mark not in (None, "none") and not (type(mark) in (int, float) and abs(mark) < 1e308):
        raise ValueError('write a finite number, or "none"; NaN always stands for no data')
    return mark


def _check_clip(clip: Any) -> Any:
    match clip:
        case None | False:
            return None
        case True:
            return clip
        case [int() | float() as low, int() | float() as high] if 0 <= low < high:
            return clip
    raise ValueError("write true, or [lowest, highest] with a lowest of 0 or more")


def _check_band(band: Any) -> Any:
    if not (band is None or isinstance(band, str) or (type(band) is int and band >= 1)):
        raise ValueError("write the band's description in quotes, or its number, counted from 1")
    return band


def _one_or_many(value: Any) -> str:
    return "many" if isinstance(value, list | tuple) else "one"


Waypoint = Annotated[tuple[Number, ...], Field(min_length=3, max_length=4), OrDegrees(TimedPlace)]
Schedule = Annotated[
    tuple[tuple[Number, NonNegative], ...], Field(min_length=1), AfterValidator(_check_timed)
]
Weight = Annotated[
    Annotated[NonNegative, Tag("one")] | Annotated[Schedule, Tag("many")],
    Discriminator(_one_or_many),
]
Files = Annotated[
    Annotated[File, Tag("one")]
    | Annotated[tuple[File, ...], Field(min_length=1, max_length=FRAMES_MAX), Tag("many")],
    Discriminator(_one_or_many),
]
Times = Annotated[
    tuple[Number, ...], Field(min_length=1, max_length=FRAMES_MAX), AfterValidator(_check_rising)
]
Extent = Annotated[tuple[Number, ...], AfterValidator(_check_extent)]
Width = Annotated[Positive, Field(ge=1e-6)]
GridRow = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=GRID_SIDE_MAX)]


class CirclePath(Table):
    """Starts at `center + (radius, 0)` and runs counter-clockwise."""

    kind: Literal["circle"]
    center: Annotated[Point, OrDegrees(Place)]
    radius: NonNegative
    period: Width


class WaypointPath(Table):
    """Points `[t, x, y]`, joined by straight lines and held at both ends."""

    kind: Literal["waypoints"]
    points: Annotated[tuple[Waypoint, ...], Field(min_length=1), AfterValidator(_check_timed)]


class Term(Part):
    """The density is the sum of its terms. Only ratios matter to the fleet."""

    weight: Weight = 1.0
    """A number, or points `[t, weight]` that are joined by straight lines and held at both ends."""
    repeat: Annotated[Positive, Field(ge=1e-3)] | None = None
    """The term starts over after this many seconds. The periodic planner needs this for any
    changing term but a circle."""

    def period(self) -> float:
        """Seconds after which the term repeats: 0 if it never changes, infinite if never."""
        fades = isinstance(self.weight, tuple) and len({weight for _, weight in self.weight}) > 1
        period = math.inf if fades else self._unweighted_period()
        return (self.repeat or period) if period else 0.0

    def misfits(self, dimension: int) -> Iterator[Problem]:
        """What keeps the term from an arena of this dimension."""
        yield from ()

    def follows_duration(self) -> bool:
        """Whether the term is stretched to the length of the run."""
        return False

    def _unweighted_period(self) -> float:
        return 0.0


class UniformTerm(Term):
    """The value 1 everywhere."""

    kind: Literal["uniform"]


class GaussianTerm(Term):
    """A peak of height 1: `exp(-|q - mean|² / 2σ²)`."""

    kind: Literal["gaussian"]
    sigma: Width | None = None
    """The width of a round peak."""
    covariance: Annotated[tuple[Point, ...], Field(min_length=2, max_length=3)] | None = None
    """A matrix in m², in place of `sigma`."""
    mean: Annotated[Point, OrDegrees(Place)] | None = None
    """Where the peak stands."""
    path: Annotated[CirclePath | WaypointPath, Field(discriminator="kind")] | None = None
    """A circle or waypoints, in place of `mean`."""

    @field_validator("covariance")
    @classmethod
    def _positive_definite(cls, rows: tuple[Point, ...] | None) -> tuple[Point, ...] | None:
        if rows is None:
            return None
        if any(len(row) != len(rows) for row in rows):
            raise ValueError("is not square; write it as [[0.2, 0.05], [0.05, 0.1]]")
        matrix = np.array(rows)
        if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
            raise ValueError("is not symmetric; make row i, column j equal to row j, column i")
        variances = np.linalg.eigvalsh(matrix)
        if variances[0] < max(1e-12, 1e-8 * variances[-1]):
            raise ValueError(
                f"has the eigenvalue {variances[0]:.3g}, and must be positive definite; "
                "make its diagonal larger"
            )
        return rows

    @model_validator(mode="after")
    def _one_place_and_one_width(self) -> Self:
        if (self.mean is None) == (self.path is None):
            raise ValueError("give either `mean` (it stays) or `path` (it moves), and not both")
        if (self.sigma is None) == (self.covariance is None):
            raise ValueError("give either `sigma` (it is round) or `covariance`, and not both")
        return self

    def misfits(self, dimension: int) -> Iterator[Problem]:
        axes = ", ".join("xyz"[:dimension])
        if self.mean is not None and len(self.mean) != dimension:
            yield Problem("mean", f"the arena is {dimension}-D; write [{axes}]")
        if self.covariance is not None and len(self.covariance) != dimension:
            yield Problem("covariance", f"the arena is {dimension}-D; give {dimension} rows")
        if isinstance(self.path, CirclePath) and len(self.path.center) != dimension:
            yield Problem("path.center", f"the arena is {dimension}-D; write [{axes}]")
        if isinstance(self.path, WaypointPath) and any(
            len(point) != dimension + 1 for point in self.path.points
        ):
            yield Problem("path.points", f"the arena is {dimension}-D; write each as [t, {axes}]")

    def _unweighted_period(self) -> float:
        if isinstance(self.path, CirclePath):
            return self.path.period if self.path.radius else 0.0
        moves = self.path is not None and len({point[1:] for point in self.path.points}) > 1
        return math.inf if moves else 0.0


def _check_fit(fit: object) -> object:
    if not (isinstance(fit, bool) or fit == "times"):
        raise ValueError('write true, false or "times"')
    return fit


class EventsTerm(Term):
    """A CSV file of times and places. Each row adds a Gaussian in space and in time."""

    kind: Literal["events"]
    file: File
    columns: Columns | None = None
    """The headers of `x` and `y` or of `lon` and `lat`, and of `t`, `date` and `weight`, unless
    they are those words. `weight = ""` says that there is none."""
    sigma: Width
    """The smoothing in space, in metres of the arena."""
    time_sigma: Annotated[Positive, Field(ge=1e-3)] | None = None
    """The smoothing in time, in seconds of the run. Without it and `t`, the events are one fixed
    map."""
    fold: Literal["day", "week"] | None = None
    """Lays all days or weeks on top of one another, from midnight or from Monday."""
    fit: Annotated[Flag | Literal["times"], BeforeValidator(_check_fit)] = False
    """Scales the places into the arena, and the times to `repeat` or else to the duration.
    "times" leaves the places where they are."""
    day_first: Flag | None = None
    """Whether 01/02/2025 is in February, where the file itself does not settle that."""
    time_unit: Annotated[TimeUnit | None, Field(exclude_if=is_unset)] = None
    """What plain numbers count. By default they are seconds or Unix time. "clock" reads 0600 as
    06:00."""

    @model_validator(mode="after")
    def _times_come_with_a_width(self) -> Self:
        if self.columns is not None and bool(self.columns.t) != bool(self.time_sigma):
            raise ValueError("`columns.t` and `time_sigma` go together; give both, or neither")
        if self.fold and not self.time_sigma:
            raise ValueError("`fold` needs times; add `columns.t` and `time_sigma`")
        return self

    def follows_duration(self) -> bool:
        return bool(self.fit) and self.time_sigma is not None and self.repeat is None

    def relocated(self, change: Callable[[str], str]) -> Self:
        return self.model_copy(update={"file": change(self.file)})

    def _unweighted_period(self) -> float:
        if self.time_sigma is None:
            return 0.0
        return FOLD_S[self.fold] if self.fold and not self.fit else math.inf


class RasterTerm(Term):
    """Images, `.npy` arrays, GeoTIFF or NetCDF files."""

    kind: Literal["raster"]
    file: Files
    extent: Extent | None = None
    """The outer edges, `[west, east, south, north]`. Without this, the file's own coordinates
    count, or else the edges of the arena."""
    times: Times | None = None
    """One for each frame. Frames fade into one another, and are held at both ends."""
    colours: Annotated[str | None, Field(exclude_if=is_unset)] = None
    """The name of a matplotlib colour map, or "brightness". Without this, it is recognised."""
    no_data: Annotated[
        float | Literal["none"] | None, BeforeValidator(_check_mark), Field(exclude_if=is_unset)
    ] = None
    """The stored value that marks missing data. Without this, the one that the file declares."""
    clip: Annotated[
        Literal[True] | Range | None, BeforeValidator(_check_clip), Field(exclude_if=is_unset)
    ] = None
    """Brings all values within `[lowest, highest]`. With `true`, negative ones become 0."""
    band: Annotated[int | str | None, BeforeValidator(_check_band), Field(exclude_if=is_unset)] = (
        None
    )
    """Which band of a GeoTIFF or NetCDF file: its description, or its number, counted from 1."""
    variable: Annotated[str | None, Field(exclude_if=is_unset)] = None
    """Which variable of a NetCDF file."""
    select: Annotated[dict[str, Number] | None, Field(exclude_if=is_unset)] = None
    """A value on each further axis of that variable, as `{ depth = 0.5 }`. The nearest is taken."""
    start: Annotated[Number | None, Field(exclude_if=is_unset)] = None
    """How many seconds after the first frame of the file's time axis the run begins."""
    fit: Annotated[Literal["times"] | None, Field(exclude_if=is_unset)] = None
    """Scales the file's time axis to `repeat`, or else to the duration."""

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if self.times and (self.fit or self.start is not None):
            raise ValueError("`times` replaces the file's time axis; remove `fit` and `start`")
        return self

    def follows_duration(self) -> bool:
        return bool(self.fit) and self.repeat is None

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file

    @property
    def options(self) -> RasterOptions:
        return RasterOptions(
            colours=self.colours,
            no_data=self.no_data,
            is_placed=bool(self.extent),
            frames=len(self.times or [0]),
            clip=(0.0, math.inf) if self.clip is True else self.clip,
            band=self.band,
            variable=self.variable,
            select=tuple(sorted((self.select or {}).items())),
        )

    def relocated(self, change: Callable[[str], str]) -> Self:
        files = tuple(map(change, self.files))
        return self.model_copy(update={"file": files[0] if isinstance(self.file, str) else files})

    def _unweighted_period(self) -> float:
        if self.times:
            return math.inf if len(self.times) > 1 else 0.0
        # A scenario is read without its files, so any that could have a time axis is taken to.
        is_netcdf = any(file.lower().endswith(_NETCDF_SUFFIXES) for file in self.files)
        is_timed = is_netcdf or self.variable or self.fit or self.start is not None
        return math.inf if is_timed and self.band is None else 0.0


class GridTerm(Term):
    """A raster of at most 64 × 64 values, written out."""

    kind: Literal["grid"]
    values: Annotated[
        tuple[GridRow, ...],
        Field(min_length=1, max_length=GRID_SIDE_MAX),
        BeforeValidator(_check_grid_size),
    ]
    """Rows from north to south."""
    extent: Extent | None = None
    """The outer edges, as for a raster."""

    @field_validator("values")
    @classmethod
    def _rectangular(cls, rows: tuple[GridRow, ...]) -> tuple[GridRow, ...]:
        if len(set(map(len, rows))) > 1:
            raise ValueError("the rows differ in length; give each the same number of values")
        return rows


class PythonTerm(Term, CodePart):
    """`source` names a function `(points, t) -> values`, with a value for each row of `points`."""

    kind: Literal["python"]
    resolution: Width | None = None
    """The spacing of its samples: by default 1/96 of the arena, or 1/28 in 3-D. Keep it under a
    third of the finest feature."""

    def _unweighted_period(self) -> float:
        return math.inf


DensityTerm = Annotated[
    GaussianTerm | UniformTerm | EventsTerm | RasterTerm | GridTerm | PythonTerm,
    Field(discriminator="kind"),
]
LiveTerm = Annotated[GaussianTerm | UniformTerm | GridTerm, Field(discriminator="kind")]
"""The terms that may arrive over the network. None of them names a file or code."""
