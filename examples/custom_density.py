"""Your own demand, in a scenario built in Python: robots line the front of a spreading fire."""

import numpy as np

import covey


def fire_front(points, t, growth):
    distance = np.linalg.norm(points, axis=1)
    return np.exp(-(((distance - 0.6 - growth * t) / 0.2) ** 2))


# Every agent imports this file to find the function, and must not start a run of its own.
if __name__ == "__main__":
    scenario = {
        "duration": 8.0,
        "arena": {"vertices": [[-2, -2], [2, -2], [2, 2], [-2, 2]]},
        "density": [{"kind": "python", "source": fire_front, "parameters": {"growth": 0.1}}],
        "vehicles": {"robot": {"model": "unicycle"}},
        "agents": [
            {"name": f"robot{n}", "vehicle": "robot", "start": [x, -1.7], "heading": np.pi / 2}
            for n, x in enumerate(np.linspace(-1.2, 1.2, 5))
        ],
    }
    result = covey.run(scenario, fast=True)
    distances = np.linalg.norm(result.positions[-1], axis=1)
    print(f"The front is 1.4 m out, and the robots {distances.mean():.1f} m.")
    print(f"Safe: {result.safe}. Report: {result.folder / 'report.html'}")
