"""A fault test for your own fleet: first faults that you choose, then random ones."""

import sys

import covey

faults = [
    {"kind": "drop", "probability": 0.2},
    {"kind": "partition", "groups": [["red", "green"], ["blue", "amber"]], "at": 2.0, "until": 3.0},
    {"kind": "kill", "agent": "blue", "at": 5.0},
]
result = covey.run(covey.load("mixed", {"faults": faults, "duration": 8.0}), fast=True)
speeds = result.speeds[result.times >= 5.0, result.names.index("blue")]
print(f"blue was killed at {speeds[0]:.1f} m/s, and ended at {speeds[-1]:.1f} m/s.")
print(f"No two bodies came closer than {result.summary['least_gap']:.2f} m.")

campaign = covey.chaos("mixed", runs=2, out="failures")
for failure in campaign.failures:
    print(f"Seed {failure.seed}: {failure.violations}. To see it: covey sim {failure.file} --fast")

safe = result.safe and not campaign.failures
print(f"Safe: {safe}.")
sys.exit(0 if safe else 1)
