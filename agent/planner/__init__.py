"""The reference planner: Problems (10), (25) and (30) of the paper."""

from covey.agent.planner.job import PlanJob, PlanResult
from covey.agent.planner.planner import Planner

__all__ = ["PlanJob", "PlanResult", "Planner"]
