"""The reference planner: Problems (10), (25) and (30) of the paper."""

from covey.agent.planning.job import PlanJob, PlanResult
from covey.agent.planning.planner import Planner

__all__ = ["PlanJob", "PlanResult", "Planner"]
