"""Run the studies behind the README and the docs, and write their figures into the pages.

    python experiments/findings.py [NAME ...] [--jobs N] [--out DIR]
    python experiments/findings.py --stored

A name is a finding's, such as paper.stated, or a script's, such as paper. With none, all are run.
Finished runs are kept, so the same command resumes.
"""

import contest
import delay
import effects
import exploration
import intervals
import lending
import limits
import logs
import model
import paper
import protocols
import training
import worlds
from measuring import main

FINDINGS = {
    **model.FINDINGS,
    **logs.FINDINGS,
    **exploration.FINDINGS,
    **lending.FINDINGS,
    **contest.FINDINGS,
    **worlds.FINDINGS,
    **training.FINDINGS,
    **delay.FINDINGS,
    **effects.FINDINGS,
    **limits.FINDINGS,
    **paper.FINDINGS,
    **protocols.FINDINGS,
    **intervals.FINDINGS,
}

if __name__ == "__main__":
    main(__doc__, FINDINGS)
