"""Live demand: a search team is sent to each new sighting as it is reported.

This runs in virtual time. With --real-time, each agent is a process and the demand reaches it
over ZeroMQ. To steer a fleet that runs elsewhere, take `fleet` from `covey.connect` instead.
"""

import sys

import covey

sightings = [(1.0, [1.0, 1.0]), (6.0, [-1.0, 0.5])]  # When each is reported, and where.


def report_sightings(fleet):
    if sightings and fleet.time >= sightings[0][0]:
        _, place = sightings.pop(0)
        fleet.set_demand({"kind": "gaussian", "mean": place, "sigma": 0.3})
        print(f"{fleet.time:.1f} s: a sighting at {place}")


scenario = covey.load("circle", {"density": [{"kind": "uniform"}], "duration": 12.0})
result = covey.run(scenario, fast="--real-time" not in sys.argv, on_tick=report_sightings)
x, y = result.positions[-1].mean(axis=0)
print(f"The team ends around [{x:.1f}, {y:.1f}].")
print(f"Safe: {result.safe}. Report: {result.folder / 'report.html'}")
