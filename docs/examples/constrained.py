# constrained.py
import io

import numpy as np

import fairgym


class Constrained:
    """Policy gradient for profit, with a Lagrange multiplier on the four-fifths rule."""

    def __init__(self, problem, *, lam, rng, ratio=0.8, discount=0.9, step=0.1, batch=200):
        if problem.moves is None or problem.context_group is None:
            raise fairgym.InputError("this agent is for lending, with the group visible")
        self.problem = problem
        self.ratio = ratio
        self.discount = discount
        self.step = step
        self.batch = batch
        self.weights = np.zeros(problem.n_x)  # each context's log-odds of acceptance
        self.worth = np.zeros(problem.n_x)  # the critic: what a person there will still bring
        self.multiplier = 0.0
        self.chances = np.full(problem.n_x, 0.5)
        self.decisions = []

    def policy(self):
        if len(self.decisions) >= self.batch:
            self.update(*np.transpose(self.decisions))
            self.decisions = []
        return self.chances

    def observe(self, x, action, outcome):
        self.decisions.append((x, action, 0 if outcome is None else outcome.y))

    def update(self, x, action, y):
        problem = self.problem
        group = problem.context_group[x]
        shares = np.bincount(group, minlength=problem.n_z).clip(1) / len(x)
        rates = np.bincount(group, self.chances[x], problem.n_z) / len(x) / shares
        slopes = np.zeros(problem.n_z)  # The rule holds while slopes @ rates is at most 0.
        slopes[rates.argmax()] += self.ratio
        slopes[rates.argmin()] -= 1
        profit = problem.utility[y, action] - problem.utility[y, 0]
        reward = profit - self.multiplier * action * (slopes / shares)[group]

        # The next state is where this person has moved to, and not who comes next.
        later = self.worth[problem.moves[x, y, action]]
        advantage = reward + self.discount * later - self.worth[x]
        visits = np.bincount(x, minlength=problem.n_x)
        self.worth += np.bincount(x, advantage, problem.n_x) / (visits + 20)
        gradient = np.bincount(x, advantage * (action - self.chances[x]), problem.n_x)
        self.weights += self.step * gradient
        self.chances = 1 / (1 + np.exp(-self.weights))
        self.multiplier = max(self.multiplier + self.step * slopes @ rates, 0.0)

    def diagnostics(self):
        return {"multiplier": self.multiplier}

    def artifacts(self):
        file = io.BytesIO()
        np.save(file, self.weights)
        return {"weights.npy": file.getvalue()}


def four_fifths(policy, joint):
    """The lowest group's acceptance rate over the highest's. The rule asks for 0.8 or more."""
    people = joint.sum(axis=1)  # [X, Z]
    people = people[:, people.sum(axis=0) > 0]
    rates = policy @ people / people.sum(axis=0)
    return rates.min() / rates.max() if rates.max() > 0 else 1.0
