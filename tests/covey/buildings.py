"""Small buildings in which vehicles get in each other's way."""

from pathlib import Path

from covey.scenario import parse_scenario

VEHICLES = {
    "robot": {"model": "unicycle", "radius": 0.15, "speed": [-0.5, 1.2], "accel": [-2.5, 2.5]},
    "car": {
        "model": "bicycle",
        "radius": 0.15,
        "speed": [-0.6, 1.2],
        "accel": [-2.5, 2.5],
        "steer": [-0.5, 0.5],
        "rear_length": 0.1,
        "front_length": 0.1,
    },
    "drone": {"model": "double_integrator", "radius": 0.15, "speed": [-1.0, 1.0]},
}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def two_rooms(door=0.62, length=0.2, at=1.5):
    """Each 3 m square, with a passage between them."""
    walls = box(3, 0, 3 + length, at - door / 2), box(3, at + door / 2, 3 + length, 3)
    return {"vertices": box(0, 0, 6 + length, 3), "obstacles": [{"vertices": w} for w in walls]}


def peak(*mean, sigma=0.5, **more):
    return {"kind": "gaussian", "sigma": sigma, "mean": list(mean)} | more


def building(arena, density, starts, kind="robot", **changes):
    """A start is a place and a heading, and perhaps a kind of vehicle."""
    agents = [
        {"name": name, "vehicle": (*own, kind)[0], "start": list(at), "heading": heading}
        for name, (at, heading, *own) in zip("abcdefgh", starts, strict=False)
    ]
    tables = {
        "duration": 20.0,
        "arena": arena,
        "density": density,
        "tracker": {"dt": 0.05, "horizon": 12},
        "vehicles": {name: VEHICLES[name] for name in {kind}},
        "agents": agents,
    }
    return parse_scenario(tables | changes, Path("building.toml"))
