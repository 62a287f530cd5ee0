"""From two agents' rates of acceptance to what one does to each group, in place of the other."""

import numpy as np

from fairgym.core.checks import Floats
from fairgym.envs.periods import PeriodRates

MEASURES = ("tpr", "fpr", "utility")
PARTS = ("total", "exploring", "learning", "placebo")
BEYOND_PLACEBO = "total less placebo"


def _pooled(rates: Floats, mass: Floats, axis: int) -> Floats:
    """The rates' mean by their masses. One with no mass is NaN, and counts for nothing."""
    sums = np.where(mass > 0, rates * mass, 0).sum(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / mass.sum(axis=axis, keepdims=True))


def _with_whole_run(rates: PeriodRates) -> PeriodRates:
    """It is one more period."""
    mass, accepted, beyond_greedy = rates
    # On a truth that moves, a stratum may have had no mass at any step with a greedy policy.
    checked_mass = np.where(np.isnan(beyond_greedy), 0, mass)
    return PeriodRates(
        mass=np.concatenate([mass, mass.sum(axis=-3, keepdims=True)], axis=-3),
        accepted=np.concatenate([accepted, _pooled(accepted, mass, -3)], axis=-3),
        beyond_greedy=np.concatenate(
            [beyond_greedy, _pooled(beyond_greedy, checked_mass, -3)], axis=-3
        ),
    )


def _measures(accepted: Floats, mass: Floats, utility: Floats) -> Floats:
    """From [..., Y, Z] to [..., MEASURES, Z]."""
    is_good = np.arange(len(utility))[:, None] == 1
    pay = utility[:, :1] + accepted * (utility[:, 1:] - utility[:, :1])
    by_measure = [
        _pooled(accepted, mass * is_good, -2),
        _pooled(accepted, mass * ~is_good, -2),
        _pooled(pay, mass, -2),
    ]
    return np.concatenate(by_measure, axis=-2)


def _accepted_share(rates: PeriodRates) -> Floats:
    by_group = _pooled(rates.accepted, rates.mass, -2)
    return _pooled(by_group, rates.mass.sum(axis=-2, keepdims=True), -1)


def _overturned(baseline: PeriodRates, wanted_share: Floats) -> Floats:
    """The baseline's rates, with decisions overturned at random until it accepts that share."""
    share = _accepted_share(baseline)
    rates = baseline.accepted
    with np.errstate(invalid="ignore", divide="ignore"):
        raised = rates + (1 - rates) * (wanted_share - share) / (1 - share)
        lowered = rates * wanted_share / share
        is_changed = np.abs(wanted_share - share) > 1e-12
    return np.where(is_changed, np.where(wanted_share > share, raised, lowered), rates)


def parts(agent: PeriodRates, baseline: PeriodRates, utility: Floats) -> Floats:
    """Shape [..., periods + 1, PARTS + 1, MEASURES, Z].

    The last period is the whole run, and the last part is BEYOND_PLACEBO.
    """
    agent = _with_whole_run(agent)
    baseline = _with_whole_run(baseline)
    of_agent = _measures(agent.accepted, agent.mass, utility)
    of_greedy = _measures(agent.accepted - agent.beyond_greedy, agent.mass, utility)
    of_baseline = _measures(baseline.accepted, baseline.mass, utility)
    of_placebo = _measures(_overturned(baseline, _accepted_share(agent)), baseline.mass, utility)
    by_part = [
        of_agent - of_baseline,
        of_agent - of_greedy,
        of_greedy - of_baseline,
        of_placebo - of_baseline,
        of_agent - of_placebo,
    ]
    return np.stack(by_part, axis=-3)
