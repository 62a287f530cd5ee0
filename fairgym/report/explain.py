"""In sentences, what lies behind a table: who was locked out, and why a constant rule won."""

import numpy as np

from fairgym.plugins.agents import ACCEPT_ALL, ORACLE, REJECT_ALL
from fairgym.store.results import Results, SettingDetails

# Of those whom the oracle accepts, an agent must lock out so many more to be named: on some
# problems it is right to refuse most people.
BEYOND_ORACLE = 0.25
MOST_NAMED = 8


def explanations(results: Results, setting: str, lam: float, best: str | None) -> list[str]:
    details = results.details.settings[setting]
    found = _lock_outs(details, lam, results.details.oracles)
    if len(found) > MOST_NAMED:
        found[MOST_NAMED - 1 :] = [f"So did {len(found) - MOST_NAMED + 1} more agents."]
    others = set(results.details.agents) - results.details.oracles - {ACCEPT_ALL, REJECT_ALL}
    if best in (ACCEPT_ALL, REJECT_ALL) and others:
        found.append(_constant_rule(best, details, lam, others))
    return found


def _lock_outs(details: SettingDetails, lam: float, oracles: set[str]) -> list[str]:
    refused = np.mean([each.share for each in details.lock_outs.get((lam, ORACLE), [])] or 0)
    found = []
    for (own_lam, agent), runs in details.lock_outs.items():
        locked = [
            (each.share, each.since)
            for each in runs
            if each.since is not None and each.share > refused + BEYOND_ORACLE * (1 - refused)
        ]
        if own_lam != lam or agent in (*oracles, REJECT_ALL) or not locked:
            continue
        shares, steps = np.transpose(locked)
        first, last = int(steps.min()), int(steps.max())
        when = f"step {first:,}" if first == last else f"between steps {first:,} and {last:,}"
        text = (
            f"{agent} locked out most people in {len(locked)} of {len(runs)} seeds, from {when}: "
            f"{shares.mean():.0%} at the end, where the oracle refuses {refused:.0%}."
        )
        found.append(
            text + " Refusing everyone looks perfectly balanced." * bool(shares.mean() > 0.95)
        )
    return found


def _constant_rule(best: str, details: SettingDetails, lam: float, agents: set[str]) -> str:
    tips = ["a history (--history 1000)"] * (not details.settings.environment.history)
    tips += ["a smaller λ"] * (lam > 0)
    tips += ["the explorer (--agent explorer)"] * (not any("explorer" in each for each in agents))
    return (
        f"A constant rule wins: {best} is perfectly balanced and has nothing to learn, and here "
        f"learning cost the others more than it earned. Try {', or '.join(tips) or 'more steps'}."
    )
