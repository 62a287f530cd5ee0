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
        is_paper = method == "paper"
        if steps is None:
            steps = PAPER_STEPS[problem.feedback] if is_paper else STEPS
        self._steps = whole("gradient_steps", steps)
        if learning_rate is None:
            learning_rate = LEARNING_RATE[method]
            if problem.wide:  # A context's gradient is proportional to its mass.
                learning_rate *= problem.n_x / 100
        self._rate = number("learning_rate", learning_rate)
        if is_paper:
            self._objective = replace(objective, p=2, weighted=False)
            self._gain_scale = 0.5
            self._penalty = objective.lam / 4
        else:
            self._objective = objective
            self._gain_scale = 1.0
            self._penalty = objective.lam
        self._is_softmax = method == "softmax"
        accept, reject = 1 - rng.random((2, problem.n_x))
        if self._is_softmax:
            self._parameters = np.log(accept / reject)
        else:
            self._parameters = accept / (accept + reject)

    def best(self, joints: Floats, bonus: Floats | None = None) -> Floats:
        gains, deltas = self._objective.terms(joints)
        if bonus is not None:
            gains += joints.sum(axis=(2, 3)) * bonus
        # A kernel cannot call the slope, but two values fix it: kink · sign(d) + curvature · d.
        slope_at_1, slope_at_2 = self._objective.slope(np.array([1.0, 2.0]))
        policy: Floats = _ascend(
            parameters=self._parameters,
            gains=self._gain_scale * gains,
            deltas=deltas.transpose(0, 2, 1).copy(),
            penalty=self._penalty,
            kink=2 * slope_at_1 - slope_at_2,
            curvature=slope_at_2 - slope_at_1,
            is_softmax=self._is_softmax,
            rate=self._rate,
            steps=self._steps,
        )
        return policy


# Other compiler options would change the last digits of its results.
@partial(kernel, fastmath={"reassoc", "contract"}, error_model="python")
def _ascend(
    parameters: Floats,
    gains: Floats,
    deltas: Floats,
    penalty: float,
    kink: float,
    curvature: float,
    is_softmax: bool,
    rate: float,
    steps: int,
) -> Floats:
    """Ascend gains·π − penalty·F in place. A softmax is held as its logit, w[x, 1] − w[x, 0].

    `gains` is [k, X] and `deltas` [k, terms, X]. Each step takes the next of the k samples.
    """
    k, n_terms, n_x = deltas.shape
    policy = 1 / (1 + np.exp(-parameters)) if is_softmax else parameters.copy()
    gradient = np.empty(n_x)
    for step in range(steps):
        sample = step % k
        for x in range(n_x):
            gradient[x] = gains[sample, x]
        for term in range(n_terms):
            deviation = 0.0
            for x in range(n_x):
                deviation += deltas[sample, term, x] * policy[x]
            slope = penalty * (kink * np.sign(deviation) + curvature * deviation)
            for x in range(n_x):
                gradient[x] -= slope * deltas[sample, term, x]
        for x in range(n_x):
            if is_softmax:
                # w[x, 1] rises by as much as w[x, 0] falls.
                parameters[x] += 2 * rate * policy[x] * (1 - policy[x]) * gradient[x]
                policy[x] = 1 / (1 + np.exp(-parameters[x]))
            else:
                chance = min(max(parameters[x] + rate * gradient[x], 0.0), 1.0)
                policy[x] = chance
                parameters[x] = chance
    return policy
