"""The planner thread's part in learning: it fits the estimate, and chooses where to look."""

from covey.agent.planning.guidance.scouting import Scouting
from covey.agent.planning.job import Finding, PlanJob
from covey.coordinator.demand import Density
from covey.coordinator.learning.fit import Fitter
from covey.models import Vehicle
from covey.scenario import Scenario


class Learner:
    def __init__(self, scenario: Scenario, vehicle: Vehicle, told: Density) -> None:
        assert scenario.sensing
        self._prior = told if scenario.sensing.prior else None
        self._fitter = Fitter(scenario, self._prior, vehicle.model.speed_max)
        self._scouting = Scouting(scenario, vehicle)

    def study(self, job: PlanJob) -> tuple[Finding, Density]:
        study = job.study
        assert study
        estimate = self._fitter.fit(study.rows, study.estimate, study.hints, study.time)
        surplus = self._fitter.surplus(study.rows, estimate)
        return Finding(estimate, self._scouting.look(job, study, surplus)), estimate.density(
            self._prior
        )
