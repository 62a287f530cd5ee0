"""The parts of one environment, put together from its data and rules."""

import copy

from fairgym.core.agent import Problem
from fairgym.core.originals import Originals
from fairgym.data.dataset import Dataset
from fairgym.data.population import Population
from fairgym.envs.arrivals.base import Arrivals
from fairgym.envs.arrivals.kinds import arrivals_for
from fairgym.envs.delay import LateFeedback
from fairgym.envs.feedback import Feedback
from fairgym.envs.frozen import frozen
from fairgym.envs.history import History, history_for
from fairgym.envs.noise import NoisyFeedback
from fairgym.envs.rules import Rules


class Dynamics:
    """With a population, `rules` must be those that `Rules.on` gave with it.

    Attributes:
        arrivals: who comes next, and what the truth is now.
        feedback: what a decision pays and shows.
        history: who was decided before step 0.
        problem: what an agent may know.
    """

    def __init__(self, data: Dataset | Population, rules: Rules) -> None:
        if isinstance(data, Dataset):
            rules, data = rules.on(data)
        self.rules = rules
        self.population = data
        self.arrivals = arrivals_for(data, rules)
        _check_shape(self.arrivals, data)
        self.problem = self.arrivals.described(_problem(data, rules))
        self.feedback = _feedback(self.problem, rules)
        self.history = history_for(self.arrivals, self.feedback)

    def drop_history(self) -> None:
        """Later episodes begin at step 0. A table's rows come in the same places as before."""
        self.history = History(self.arrivals, self.feedback)
        self.arrivals.first_step = 0


def _feedback(problem: Problem, rules: Rules) -> Feedback:
    visible = bool(rules.group_visible)
    if rules.label_noise:
        prompt: Feedback = NoisyFeedback(problem, visible, rules.label_noise)
    else:
        prompt = Feedback(problem, visible)
    return LateFeedback(problem, visible, prompt) if rules.delay else prompt


def _check_shape(arrivals: Arrivals, population: Population) -> None:
    """Cells of another shape would silently be read as other people."""
    shape = arrivals.joint().shape
    if shape != population.truth.shape:
        raise ValueError(
            f"{type(arrivals).__name__}.joint() has the shape {shape}, but its population's truth "
            f"has {population.truth.shape}. Where the group is visible, pass each joint through "
            "population.visible.renumbered."
        )


def _problem(population: Population, rules: Rules) -> Problem:
    """Its parts are copies, so that no agent can change the population through them."""
    assert rules.horizon is not None
    n_x, n_y, n_z = population.truth.shape
    visible = population.visible
    return Problem(
        n_x=n_x,
        n_y=n_y,
        n_z=n_z,
        horizon=rules.horizon,
        utility=frozen(rules.utility),
        contexts=population.contexts.copy(),
        groups=population.groups,
        feedback=rules.feedback,
        models=frozen(population.models),
        encoded=frozen(population.encoded),
        context_group=None if visible is None else frozen(visible.group),
        quantities=copy.copy(population.quantities),
        originals=_originals(population),
        truth_moves=population.truth_moves,
        delay=rules.delay,
        bad_delay=rules.bad_delay if rules.delay else None,
        noisy_labels=bool(rules.label_noise),
    )


def _originals(population: Population) -> Originals | None:
    if population.sample is None:
        return None
    if population.visible is None:
        return population.sample.blind()
    return population.sample.visible(population.visible.blind, population.visible.group)
