"""A dispatcher: the nearest free robot answers each call, and the robots charge in turns.

Between jobs the robots cover the floor, so one is always near. This runs in virtual time, or with
--real-time as a process for each robot. For real robots, use `covey.connect` for `covey.start`.
"""

import math
import sys

import covey

CHARGER = [0.6, 6.4]
CHARGE_S, SERVE_S = 8.0, 3.0
calls = [(3.0, [5.0, 3.5]), (12.0, [9.2, 6.2]), (20.0, [5.0, 0.8]), (45.0, [9.2, 0.8])]
jobs = {}  # For each busy robot: what it does, and the seconds of that which are left.


def dispatch(fleet, turns):
    status = fleet.status
    for name, (job, left) in list(jobs.items()):
        if status[name].blocked or left <= 0:
            outcome = (
                f"gives up its {job}: {status[name].reason}" if left > 0 else f"ends its {job}"
            )
            print(f"{fleet.time:5.1f} s: {name} {outcome}")
            fleet.release(name)
            del jobs[name]
        elif status[name].arrived:
            jobs[name] = job, left - 0.5

    free = [name for name in status if name not in jobs and status[name].state != "silent"]
    if calls and calls[0][0] <= fleet.time and free:
        _, place = calls.pop(0)
        name = min(free, key=lambda name: math.dist(status[name].position, place))
        fleet.send(name, to=place)
        jobs[name] = "call", SERVE_S
    elif turns and turns[0] in free and all(job != "charge" for job, _ in jobs.values()):
        fleet.send(name := turns.pop(0), to=CHARGER)
        jobs[name] = "charge", CHARGE_S


scenario = covey.load("warehouse", {"instructions": []})
with covey.start(scenario, fast="--real-time" not in sys.argv) as fleet:
    turns = list(scenario.names)
    while (calls or turns or jobs) and fleet.time < 300:
        dispatch(fleet, turns)
        fleet.run_for(0.5)
print(f"Safe: {fleet.result.safe}. Report: {fleet.result.folder / 'report.html'}")
