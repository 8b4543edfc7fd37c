"""Random people and instructions, for `scripts/campaign.py --floor`."""

import math
import random
from pathlib import Path
from typing import Any

_SPREAD_S = 10.0
_OUTSIDE_S = 2.5  # How long a person at full speed takes from the first row to the arena.


def people(rng: random.Random, wall: float, file: Path) -> dict[str, Any]:
    """They run in from afar, criss-cross the arena, and leave. Their tracks go to `file`."""
    speed, rows = rng.uniform(0.8, 2.5), ["t,id,x,y"]

    def afar() -> tuple[float, float]:
        angle, away = rng.uniform(0, math.tau), 1.5 * wall + _OUTSIDE_S * speed
        return away * math.cos(angle), away * math.sin(angle)

    for person in range(rng.randint(1, 3)):
        time, here = rng.uniform(0, _SPREAD_S), afar()
        rows.append(f"{time},p{person},{here[0]},{here[1]}")
        within = [_within(rng, 0.7 * wall, 2) for _ in range(rng.randint(1, 4))]
        for x, y in [*within, afar()]:
            pace = 0.999 if (x, y) not in within or rng.random() < 0.6 else rng.uniform(0.4, 1)
            time, here = time + math.dist(here, (x, y)) / (pace * speed), (x, y)
            rows.append(f"{time},p{person},{x},{y}")
            if (x, y) in within and rng.random() < 0.3:
                time += rng.uniform(0.2, 2.0)
                rows.append(f"{time},p{person},{x},{y}")
    file.write_text("\n".join(rows) + "\n")
    return {"file": str(file), "radius": rng.uniform(0.05, 0.25), "speed": speed}


def instructions(
    rng: random.Random, wall: float, places: list[Any], names: list[str]
) -> list[dict[str, Any]]:
    """Each is undone in the end. Zones fall on vehicles, on goals and on each other."""
    tables: list[dict[str, Any]] = []
    for number in range(rng.randint(2, 6)):
        at = rng.uniform(0, _SPREAD_S)
        until = at + rng.uniform(0.2, _SPREAD_S)
        if rng.random() < 0.5:
            agent = {"agent": rng.choice(names)}
            tables.append({"kind": "send", "at": at, "to": rng.choice(places), **agent})
            tables.append({"kind": "release", "at": until, **agent})
        else:
            (x, y), size, turn = _within(rng, 0.7 * wall, 2), rng.uniform(0.1, 0.5), rng.random()
            sides = rng.randint(3, 8)
            angles = [math.tau * (turn + side / sides) for side in range(sides)]
            reaches = [size * wall * rng.uniform(0.4, 1) for _ in angles]
            corners = [
                [x + reach * math.cos(angle), y + reach * math.sin(angle)]
                for angle, reach in zip(angles, reaches, strict=True)
            ]
            tables.append({"kind": "close", "at": at, "zone": f"z{number}", "vertices": corners})
            tables.append({"kind": "open", "at": until, "zone": f"z{number}"})
    return tables


def _within(rng: random.Random, half_side: float, axes: int) -> tuple[float, ...]:
    return tuple(rng.uniform(-half_side, half_side) for _ in range(axes))
