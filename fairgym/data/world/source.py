"""A user's world as a source of people."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, InputError
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.data.dataset import MOST_LISTED, Coded, Source, printable
from fairgym.data.population import Modelled, Population
from fairgym.data.world.calls import WorldCopy, check_methods, copied

DEFAULT_HORIZON = 1000
_DIGITS = 9  # Beyond these, a joint may differ between two machines.


@dataclass(frozen=True, eq=False)
class World(Source):
    """Your own population: `world` is an object with a method `joint(t)`.

    docs/environments/worlds.md has the protocol.
    """

    world: Any = None

    def load(self) -> "WorldData":
        if self.world is None:
            raise InputError("give a world, as in gym.make('fairgym/World-v0', world=Mine())")
        if isinstance(self.world, type | str):
            given = repr(self.world) if isinstance(self.world, str) else "a class"
            raise InputError(f"world must be an instance, such as Mine(), not {given}")
        check_methods(self.world)
        name = type(self.world).__name__
        probe = WorldCopy(self.world)
        probe.reset(0, np.random.default_rng(0))
        joint = probe.joint(0)
        n_x, n_y, n_z = joint.shape
        stated_contexts = getattr(probe.world, "contexts", None)
        try:
            contexts = _contexts(stated_contexts, n_x)
            groups = _groups(getattr(probe.world, "groups", None), n_z)
        except InputError as error:
            raise InputError(f"the world {name}'s {error}") from None
        return WorldData(
            contexts=contexts,
            groups=groups,
            n_y=n_y,
            # A context's number is only its name.
            quantities=contexts[[]] if stated_contexts is None else None,
            origin=Modelled(
                name=name,
                hears_decisions=getattr(self.world, "decided", None) is not None,
                world=copied(self.world),
            ),
            first_joint=joint,
        )


def _contexts(given: Any, n_x: int) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame({"context": np.arange(n_x)})
    if not isinstance(given, pd.DataFrame):
        kind = type(given).__name__
        raise InputError(f"contexts must be a DataFrame with a row a context, not a {kind}")
    if len(given) != n_x:
        raise InputError(f"contexts has {len(given):,} rows, but its joint has {n_x:,} contexts")
    if given.columns.empty or given.columns.has_duplicates:
        raise InputError("contexts needs at least one column, and a different name for each")
    for name, column in given.items():
        if not all(map(pd.api.types.is_scalar, column)):
            raise InputError(f"contexts must hold numbers or text, but the column {name} does not")
        if column.isna().any():
            raise InputError(f"contexts has a missing value in the column {name}: give it a name")
    return given.reset_index(drop=True)


def _groups(given: Any, n_z: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"group {z}" for z in range(n_z))
    if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"groups must be a list of names, in the joint's order, not {given!r}")
    names = tuple(map(str, given))
    if len(names) != n_z:
        raise InputError(f"groups has {len(names):,} names, but its joint has {n_z:,} groups")
    commonest, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"groups has the name {commonest!r} more than once")
    return names


@dataclass(frozen=True, eq=False)
class WorldData(Coded):
    """`first_joint` is that of step 0 with no history, after a reset with the seed 0."""

    origin: Modelled
    first_joint: Floats = left_out("it counts in `digest`, without its last digits")
    code_sha256: str = ""  # in a study: of the world's code and options

    @property
    def default_arrivals(self) -> str:
        return "iid"

    def default_horizon(self, used: int = 0) -> int:
        return DEFAULT_HORIZON

    def digest(self) -> str:
        """The first joint shows most changes to a file that the world reads without saying so."""
        return fingerprint((self, self.first_joint.round(_DIGITS)))

    def population(self, arrivals: str, horizon: int) -> Population:
        if arrivals != "iid":
            raise InputError(
                f"people are drawn from the world {self.origin.name}'s joint at each step, so "
                f"arrivals is 'iid', not {arrivals!r}"
            )
        return Population(
            self.contexts, self.groups, self.first_joint, self.origin, quantities=self.quantities
        )

    def statement(self, arrivals: str) -> list[str]:
        scored = (
            f"Policies are scored on the joint of the world {self.origin.name} at each step, and "
            "the oracle is the best rule for that joint alone."
        )
        if not self.origin.hears_decisions:
            return [scored, "The world has no method `decided`, so decisions do not move it."]
        return [
            scored,
            "The world hears each decision, so each agent makes its own. The oracle is then no "
            "bound, and agents are ranked by value.",
        ]

    def description(self) -> str:
        n_x, n_y, n_z = self.shape
        shares = self.first_joint.sum(axis=(0, 1))
        favourable = self.first_joint[:, 1:2].sum(axis=(0, 1))
        lines = [
            f"The world {self.origin.name}: {n_x:,} contexts, {n_y:,} outcomes and {n_z:,} groups",
            f"Features: {', '.join(map(str, self.contexts.columns))}",
            "At step 0, with no history:",
        ]
        for name, share, good in zip(self.groups[:MOST_LISTED], shares, favourable, strict=False):
            figures = f"{share:.1%} of people, {good / share:.1%} favourable" if share else "nobody"
            lines.append(f"  {name}: {figures}")
        if n_z > MOST_LISTED:
            lines.append(f"  and {n_z - MOST_LISTED:,} more")
        lines.append(" ".join(self.statement("iid")))
        lines.append(f"A run has {DEFAULT_HORIZON:,} steps, unless --steps says otherwise.")
        return "\n".join(map(printable, lines))
