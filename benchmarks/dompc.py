"""The tracker in do-mpc, which solves it to convergence with IPOPT."""

import warnings

import casadi as ca
import numpy as np

from covey.agent.control.tracker import Solution, Tracker, TrackingProblem
from covey.agent.control.tracker.problem import SLACK_LINEAR, SLACK_QUADRATIC
from covey.common.arrays import Array

_OPTIONS = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-5}


class DoMpcTracker(Tracker):
    """The same cost, dynamics and soft constraints. do-mpc starts from its own last solution."""

    def __init__(self, problem: TrackingProblem) -> None:
        super().__init__(problem)
        with warnings.catch_warnings(action="ignore"):  # It lists the extras that it lacks.
            import do_mpc
        warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)

        vehicle, states = problem.vehicle, problem.vehicle.states
        model = do_mpc.model.Model("discrete")
        x, u = model.set_variable("_x", "x", states), model.set_variable("_u", "u", vehicle.inputs)
        model.set_variable("_tvp", "reference", len(problem.weights))
        model.set_variable("_tvp", "next_planes", problem.excess.size1_in(1))
        model.set_rhs("x", problem.step(x, u))
        model.setup()
        x, u = model.x["x"], model.u["u"]

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=problem.horizon, t_step=vehicle.dt, nlpsol_opts=_OPTIONS)
        costs = ca.DM(problem.weights) * (ca.vertcat(x, u) - model.tvp["reference"]) ** 2 / 2
        mpc.set_objective(lterm=ca.sum1(costs), mterm=ca.sum1(costs[:states]))
        mpc.set_rterm(u=np.zeros(vehicle.inputs))
        mpc.bounds["lower", "_u", "u"] = problem.input_low
        mpc.bounds["upper", "_u", "u"] = problem.input_high
        # do-mpc constrains no terminal state, so each stage constrains the state that follows it.
        excess = problem.excess(problem.step(x, u), model.tvp["next_planes"])
        mpc.set_nl_cons("cell", excess, 0, soft_constraint=True, penalty_term_cons=SLACK_LINEAR)
        self._varying = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._varying)
        mpc.prepare_nlp()
        slacks = mpc.opt_x.cat[mpc.opt_x.f["_eps"]]
        mpc.nlp_obj += SLACK_QUADRATIC * ca.sumsqr(slacks) / 2
        mpc.create_nlp()
        self._states, self._inputs = mpc.opt_x.f["_x"], mpc.opt_x.f["_u"]

    def solve(self, state: Array, reference: Array, planes: Array, guess: Array) -> Solution | None:
        mpc, states = self._mpc, len(state)
        if not mpc.flags["set_initial_guess"]:
            mpc.x0 = state
            mpc.set_initial_guess()
        # All stages at once, which is quicker than the indexing that its manual shows.
        self._varying.master = ca.DM(np.hstack([reference, np.roll(planes, -1, axis=0)]).ravel())
        mpc.make_step(state[:, None])
        if not mpc.solver_stats["success"]:
            return None
        solution, steps = np.array(mpc.opt_x_num.cat.nonzeros()), np.array(guess)
        steps[:, :states] = solution[self._states].reshape(len(steps), -1)
        steps[:-1, states:] = solution[self._inputs].reshape(len(steps) - 1, -1)
        return Solution(steps, 0.0)
