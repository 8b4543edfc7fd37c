"""The reference planner: Problems (10), (22) and (28) of the paper."""

from agent.planner.job import PlanJob, PlanResult
from agent.planner.planner import Planner

__all__ = ["PlanJob", "PlanResult", "Planner"]
