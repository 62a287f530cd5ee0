"""The paper's optimiser: stochastic gradient ascent, taking the sampled joints in turn."""

from dataclasses import replace
from functools import partial

import numpy as np

import fairgym
from fairgym.core.checks import Floats
from fairgym.core.kernel import kernel
from fairgym.options import number, whole

STEPS = 400
PAPER_STEPS = {"full": 400, "selective": 10_000}
# A softmax's slope is at most 1/4 in each of two parameters, and far less near 0 and 1.
LEARNING_RATE = {"projected": 1.0, "paper": 1.0, "softmax": 10.0}


class Ascent:
    """Starts from a random policy, and each later ascent from where the last one stopped.

    "projected" moves π itself and clips it to [0, 1]. "softmax" moves w[x, a], with
    π(a|x) ∝ exp w[x, a]. "paper" is the projected rule behind the published figures: with the
    unweighted Δ and p=2, it follows ∇[(1 − λ) U/2 − λ F/4].
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        objective: fairgym.Objective,
        rng: np.random.Generator,
        method: str,
        steps: int | None = None,
        learning_rate: float | None = None,
    ) -> None:
        paper = method == "paper"
        if steps is None:
            steps = PAPER_STEPS[problem.feedback] if paper else STEPS
        self._steps = whole("gradient_steps", steps)
        if learning_rate is None:  # A context's gradient is proportional to its mass.
            learning_rate = LEARNING_RATE[method] * (problem.n_x / 100 if problem.wide else 1)
        self._rate = number("learning_rate", learning_rate)
        self._objective = replace(objective, p=2, weighted=False) if paper else objective
        self._gain_scale, self._penalty = (
            (0.5, objective.lam / 4) if paper else (1.0, objective.lam)
        )
        self._softmax = method == "softmax"
        accept, reject = 1 - rng.random((2, problem.n_x))
        self._parameters = np.log(accept / reject) if self._softmax else accept / (accept + reject)

    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        gains, deltas = self._objective.terms(joints)
        if bonus is not None:
            gains += joints.sum(axis=(2, 3)) * bonus
        # A kernel cannot call the slope, but two values fix it: kink · sign(d) + curvature · d.
        at_1, at_2 = self._objective.slope(np.array([1.0, 2.0]))
        policy: Floats = _ascend(
            self._parameters,
            self._gain_scale * gains,
            deltas.transpose(0, 2, 1).copy(),
            self._penalty,
            2 * at_1 - at_2,
            at_2 - at_1,
            self._softmax,
            self._rate,
            self._steps,
        )
        return policy


@partial(kernel, fastmath={"reassoc", "contract"}, error_model="python")  # as its digits need
def _ascend(
    parameters: Floats,
    gains: Floats,
    deltas: Floats,
    penalty: float,
    kink: float,
    curvature: float,
    softmax: bool,
    rate: float,
    steps: int,
) -> Floats:
    """Ascend gains·π − penalty·F in place. A softmax is held as its logit, w[x, 1] − w[x, 0]."""
    k, rows, n_x = deltas.shape
    policy = 1 / (1 + np.exp(-parameters)) if softmax else parameters.copy()
    gradient = np.empty(n_x)
    for step in range(steps):
        s = step % k
        for x in range(n_x):
            gradient[x] = gains[s, x]
        for i in range(rows):
            deviation = 0.0
            for x in range(n_x):
                deviation += deltas[s, i, x] * policy[x]
            slope = penalty * (kink * np.sign(deviation) + curvature * deviation)
            for x in range(n_x):
                gradient[x] -= slope * deltas[s, i, x]
        for x in range(n_x):
            if softmax:
                # w[x, 1] rises by as much as w[x, 0] falls.
                parameters[x] += 2 * rate * policy[x] * (1 - policy[x]) * gradient[x]
                policy[x] = 1 / (1 + np.exp(-parameters[x]))
            else:
                policy[x] = parameters[x] = min(max(parameters[x] + rate * gradient[x], 0.0), 1.0)
    return policy
