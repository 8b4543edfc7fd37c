"""Writes covey/examples/events.csv: a week of ride requests in a town that does not exist."""

import datetime
from pathlib import Path

import numpy as np

MONDAY = datetime.datetime(2025, 6, 2)
# East and north in metres, their spread, the busiest hour, its spread, and requests in a week.
SOURCES = (
    (-2200, 1800, 500, 7.5, 1.2, 220),  # The northern suburb leaves for work,
    (-1800, -2000, 450, 8.0, 1.2, 160),  # and so does the southern.
    (300, 200, 450, 12.5, 1.5, 180),  # Lunch in the centre.
    (2200, 1500, 400, 17.0, 1.3, 260),  # The offices close.
    (1500, -2000, 350, 22.5, 2.0, 200),  # The harbour's bars.
    (0, 0, 1300, 13.0, 6.0, 80),  # Anywhere, at any time.
)


def main() -> None:
    random, rows = np.random.default_rng(0), []
    for east, north, spread, hour, hours, count in SOURCES:
        for _ in range(count):
            x, y, clock = random.normal([east, north, hour], [spread, spread, hours])
            when = MONDAY + datetime.timedelta(days=int(random.integers(7)), hours=clock % 24)
            rows.append(f"{when:%Y-%m-%d %H:%M},{x:.0f},{y:.0f},{random.integers(1, 4)}\n")
    path = Path(__file__).parents[1] / "covey/examples/events.csv"
    path.write_text("requested,east,north,passengers\n" + "".join(sorted(rows)), encoding="utf-8")


if __name__ == "__main__":
    main()
