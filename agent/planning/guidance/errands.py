"""A goal of the vehicle's own: the way out of a closed zone, or the place that it was sent to."""

import math
from typing import NamedTuple

import numpy as np

from covey.agent.planning.guidance.search import Crowd
from covey.agent.planning.job import PlanJob
from covey.common.arrays import Array
from covey.coordinator.geometry.terrain import Terrain

_PAST_A_PERSON = 100


class Errand(NamedTuple):
    place: Array
    hindrance: str = ""
    """Why it stays where it is instead."""


def errand_for(
    job: PlanJob, terrain: Terrain, plan: Array, slack_m: float, people: Crowd
) -> Errand | None:
    """`plan` holds the old plan's positions. A goal may lie `slack_m` off the drivable ground."""
    if job.leaving:
        return _way_out(job, terrain, plan, people)
    if (goal := job.sent_to) is None:
        return None

    def is_reached(among: Terrain) -> bool:
        return math.dist(among.ground_at(plan[0]).nearest(goal[None])[0], goal) <= slack_m

    if is_reached(terrain.without(job.outlines)):
        return Errand(goal)
    if not is_reached(terrain):
        return Errand(plan[-1], "no way there is wide enough")
    if not is_reached(terrain.without(job.closed)):
        return Errand(plan[-1], "a closed zone holds that place, or cuts it off")
    return Errand(plan[-1], "a disabled vehicle is in the way")


def _way_out(job: PlanJob, terrain: Terrain, plan: Array, people: Crowd) -> Errand:
    """The nearest free place by the shortest way, away from neighbours and people."""
    among = terrain.without(job.outlines)
    outside, here = terrain.without((*job.outlines, *job.leaving)), plan[0]
    points, roadmap = outside.roadmap.points, among.roadmap
    if outside.drivable.shape.equals(terrain.drivable.shape):
        return Errand(plan[-1], "closed zones leave it no room")
    points = np.vstack([outside.drivable.nearest(here[None])[:, :2], points])
    nodes = roadmap.nodes_at(points)
    costs, near = roadmap.lengths_m.copy(), roadmap.links_near(people.centres, people.berths_m)
    costs[near] *= _PAST_A_PERSON
    lengths_m = roadmap.field(roadmap.nodes_at(here[None]).item(), costs).lengths[nodes]
    lengths_m = np.maximum(lengths_m, np.linalg.norm(points - here[:2], axis=1))
    for other in job.neighbours:
        is_taken = np.linalg.norm(points - other.end[:2], axis=1) < other.berth_m
        lengths_m += is_taken * 2 * other.berth_m
    if lengths_m.min() == math.inf:
        return Errand(plan[-1], "it finds no way out of a closed zone")
    return Errand(np.append(points[lengths_m.argmin()], here[2:]))
