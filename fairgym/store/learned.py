"""What a run keeps beside its log: its policies and their rates, earlier episodes, and artifacts.

They are one NumPy archive, of which each part is unpacked only when it is asked for.
"""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core.checks import Floats, Ints
from fairgym.envs.periods import PERIODS, PeriodRates

CHANGE_UNIT = 0.001


class Snapshots(NamedTuple):
    """The policies that were in force at some steps of the scored episode."""

    steps: Ints
    policies: Floats  # [steps, X]


class RunRates(NamedTuple):
    """Whom a run's policies accepted, and what that owes to the rows that they are scored on."""

    rates: PeriodRates
    rows: Floats  # [Y, Z]: how many those are; infinite on a known joint
    # [resamples, 1 + 2 · PERIODS, Y, Z], in CHANGE_UNIT: how each resample of a holdout changes the
    # mass, as a share of it, and then each of the rates. It is empty if nobody is held out.
    changes: NDArray[np.int16]

    def resampled(self) -> PeriodRates:
        """With a first axis for the resamples."""
        growth, of_accepted, of_beyond = np.split(CHANGE_UNIT * self.changes, [1, 1 + PERIODS], 1)
        return PeriodRates(
            mass=self.rates.mass * (1 + growth),
            accepted=self.rates.accepted + of_accepted,
            beyond_greedy=self.rates.beyond_greedy + of_beyond,
        )


def pack_learned(
    snapshots: Snapshots,
    earlier_episodes: pd.DataFrame,
    artifacts: Mapping[str, bytes],
    group_rates: RunRates,
) -> bytes:
    arrays: dict[str, Any] = {
        "policy_steps": snapshots.steps,
        # A context's chance often stays, so it packs best beside its own other steps.
        "policies": np.asfortranarray(snapshots.policies),
        "rates": np.array(group_rates.rates),
        "rows": group_rates.rows,
        "changes": group_rates.changes,
    }
    if len(earlier_episodes):
        arrays["episode_columns"] = np.array(earlier_episodes.columns, str)
        arrays["episode_means"] = earlier_episodes.to_numpy(float)
    if artifacts:
        arrays["artifact_names"] = np.array(list(artifacts), str)
    for number, content in enumerate(artifacts.values()):
        arrays[f"artifact_{number}"] = np.frombuffer(content, np.uint8)
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)
    return archive.getvalue()


class Learned(NamedTuple):
    """Reads what `pack_learned` gave. A run from before it has an empty archive."""

    archive: bytes = b""

    def _array(self, name: str) -> NDArray[Any]:
        """It is empty if the archive has none of that name."""
        if not self.archive:
            return np.empty(0)
        with np.load(io.BytesIO(self.archive), allow_pickle=False) as arrays:
            return np.asarray(arrays.get(name, ()))

    def snapshots(self) -> Snapshots:
        return Snapshots(self._array("policy_steps"), self._array("policies"))

    def group_rates(self) -> RunRates | None:
        rates = self._array("rates")
        if not rates.size:
            return None
        return RunRates(PeriodRates(*rates), self._array("rows"), self._array("changes"))

    def earlier_episodes(self) -> dict[str, Floats]:
        """By column, each one's mean."""
        names = self._array("episode_columns").tolist()
        return dict(zip(names, self._array("episode_means").T, strict=True))

    def artifacts(self) -> dict[str, bytes]:
        names = self._array("artifact_names").tolist()
        return {
            name: self._array(f"artifact_{number}").tobytes() for number, name in enumerate(names)
        }
