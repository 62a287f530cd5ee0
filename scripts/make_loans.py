"""Write a made-up table of loans, and a made-up log. They describe nobody."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

ROOT = Path(__file__).parent.parent
LOANS = ROOT / "docs" / "examples" / "loans.csv"
LOG = ROOT / "fairgym" / "data" / "applications.csv"
REFUSED_ODDS = 0.3
PURPOSES = {"car": 0.3, "home": 0.6, "business": -0.8}  # what each adds to the log-odds of repaying


def make_loans(n: int, seed: int = 0) -> pd.DataFrame:
    """Income and age drive repayment; income differs by group, so the best rule is unbalanced."""
    rng = np.random.default_rng(seed)
    sex = rng.choice(["female", "male"], n)
    race = rng.choice(["A", "B"], n, p=[0.65, 0.35])
    age = rng.integers(19, 70, n)
    wealth = rng.normal(0.3 * (sex == "male") - 0.6 * (race == "B") + (age - 44) / 50)
    purpose = rng.choice(list(PURPOSES), n)
    log_odds = 0.2 + wealth + (age - 44) / 40 + pd.Series(purpose).map(PURPOSES)
    return pd.DataFrame(
        {
            "age": age,
            "income": np.round(38_000 * np.exp(0.45 * wealth), 2),
            "purpose": purpose,
            "sex": sex,
            "race": race,
            "repaid": np.where(rng.random(n) < expit(log_odds), "yes", "no"),
        }
    )


def make_log(n: int, seed: int = 1) -> pd.DataFrame:
    """An officer goes by income, purpose and a hunch that the log lacks. `would` is the truth."""
    rng = np.random.default_rng([seed, 1])
    loans = make_loans(n, seed)
    is_good = loans["repaid"] == "yes"
    log_odds = 2 * np.log(loans["income"] / 38_000) - 1.5 * (loans["purpose"] == "business")
    # So the refused have REFUSED_ODDS times the odds of accepted people who look the same.
    approved = rng.random(n) < expit(log_odds - np.log(REFUSED_ODDS) * is_good)
    log = loans.assign(
        decision=np.where(approved, "approved", "declined"),
        repaid=loans["repaid"].where(approved),
        would=loans["repaid"],
    )
    return log[["age", "income", "purpose", "sex", "decision", "repaid", "would"]]


if __name__ == "__main__":
    log = make_log(4000).drop(columns="would")
    log.to_csv(LOG, index=False, lineterminator="\n")
    make_loans(2500).to_csv(LOANS, index=False, lineterminator="\n")
