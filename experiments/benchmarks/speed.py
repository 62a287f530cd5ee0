"""Each hot path beside its peer, on posteriors from real COMPAS runs."""

import copy
import os
import platform
import re
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy.stats import gmean

import fairgym
import fairgym_agents
from benchmarks import peers
from fairgym.core.checks import Floats
from fairgym.runner.execution import execute
from fairgym.runner.plan import make_plan
from fairgym.study.spec import parse_study
from pages import Figures

LAMS = (0.1, 0.25, 0.5, 0.75)
AGENTS = {
    "bayes": fairgym_agents.Bayes,
    "thompson": fairgym_agents.Thompson,
    "marginal": fairgym_agents.Marginal,
}
SAMPLES = {"bayes": 16, "thompson": 1, "marginal": 0}  # 0 stands for the posterior mean
RUN_STEPS = 6000  # of a COMPAS replay
STAGES = (300, 3000, 5900)  # early, midway, late
SPREAD = tuple(range(500, RUN_STEPS, 1000))
SCALAR_STEPS = 60_000
VECTOR_STEPS = 6001  # a whole episode, and the reset after it
COPIES = 1024


def seconds(*actions: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The best CPU time of each action. They take turns, so that a slow spell hits all alike."""
    best = [np.inf] * len(actions)
    for _ in range(repeats):
        for i, action in enumerate(actions):
            start = time.process_time()
            action()
            best[i] = min(best[i], time.process_time() - start)
    return best


def on_stacks(
    solver: Callable[..., Any], stacks: list[Floats], *arguments: Any
) -> Callable[[], Any]:
    """An action to time, which calls the solver on every stack of joints."""
    return lambda: [solver(joints, *arguments) for joints in stacks]


@cache
def real_beliefs(agent: str, lam: float) -> dict[int, Any]:
    """The agent's belief at several steps of a COMPAS replay."""
    env = gym.make("fairgym/Compas-v0")
    rng = np.random.default_rng(0)
    problem = env.get_wrapper_attr("problem")
    player = AGENTS[agent](problem, lam=lam, rng=rng)
    beliefs = {}
    x, _ = env.reset(seed=0)
    for t in range(problem.horizon):
        if t in STAGES or t in SPREAD:
            beliefs[t] = copy.deepcopy(player.belief)
        action = int(rng.random() < player.policy()[x])
        next_x, _, _, _, info = env.step(action)
        outcome = fairgym.Outcome(info["y"], info["z"]) if action else None
        player.observe(x, action, outcome)
        x = next_x
    return beliefs


def posterior_joints(agent: str, lam: float, per_stage: int) -> list[Floats]:
    """Stacks of joints such as the agent hands to the solver, from each of the STAGES."""
    k = SAMPLES[agent]
    rng = np.random.default_rng(1)
    beliefs = [real_beliefs(agent, lam)[t] for t in STAGES for _ in range(per_stage)]
    return [belief.sample(k, rng) if k else belief.mean()[None] for belief in beliefs]


@cache
def fastest_formulation(agent: str, lam: float) -> str:
    stacks = posterior_joints(agent, lam, per_stage=2)
    actions = [on_stacks(peers.highs_solve, stacks, lam, name) for name in peers.FORMULATIONS]
    return peers.FORMULATIONS[int(np.argmin(seconds(*actions)))]


def _check_same_optimum(joints: Floats, lam: float, formulation: str) -> None:
    g, A = peers.programme(joints, lam)
    policies = [fairgym.solve(joints, lam).policy, peers.highs_solve(joints, lam, formulation)]
    values = [g @ policy - np.abs(A @ policy).sum() for policy in policies]
    if abs(values[0] - values[1]) > 1e-5:
        raise AssertionError(f"the peer solves another problem: {values}")


def _beside_peers(agent: str, milliseconds: Floats) -> dict[str, str]:
    """A table's row, from the times [LAMS, (ours, HiGHS, linprog)]."""
    ours, highs, scipy = milliseconds.T
    return {
        "Agent": f"`{agent}`",
        "Ours, ms": f"{ours.min():.2f} to {ours.max():.2f}",
        "Times faster than HiGHS, at each λ": ", ".join(f"{ratio:.0f}" for ratio in highs / ours),
        "Geometric mean": f"{gmean(highs / ours):.0f}",
        "Than `linprog`": f"{gmean(scipy / ours):.0f}",
    }


def solve() -> Figures:
    """a call, from joints to policy, over early, midway and late posteriors"""
    rows = []
    solutions = []
    for agent, k in SAMPLES.items():
        milliseconds = []
        for lam in LAMS:
            stacks = posterior_joints(agent, lam, per_stage=6 if k > 1 else 30)
            form = fastest_formulation(agent, lam)
            times = seconds(
                on_stacks(fairgym.solve, stacks, lam),
                on_stacks(peers.highs_solve, stacks, lam, form),
                on_stacks(peers.scipy_solve, stacks, lam),
            )
            milliseconds.append(1e3 * np.array(times) / len(stacks))
            for joints in stacks:
                _check_same_optimum(joints, lam, form)
            many_stacks = posterior_joints(agent, lam, per_stage=300 if k else 1)
            solutions += [fairgym.solve(joints, lam) for joints in many_stacks]
        rows.append(_beside_peers(agent, np.array(milliseconds)))
    fallbacks = sum(solution.fallback for solution in solutions)
    return {
        "table": pd.DataFrame(rows),
        "fallbacks": f"{fallbacks} of {len(solutions):,}",
        "worst_gap": f"{max(solution.gap for solution in solutions):.0e}",
        "machine": _machine(),
    }


def _machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = cpu_info.exists() and re.search(r"model name\s*: (.+)", cpu_info.read_text("utf-8"))
    processor = model[1] if model else platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba", "highspy"))
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, {libraries}"


def limit() -> Figures:
    """solve under limits, as a multiple of its time with none"""
    sides = {"quota": 0.3, "bad_rate": 0.45}
    mixes: dict[str, dict[str, Any]] = {
        **{f"`limit={bound}`": {"limit": bound} for bound in (0.1, 0.02, 0.005, 0)},
        "`quota=0.3, bad_rate=0.45`": sides,
        "Those and `limit=0.1`": sides | {"limit": 0.1},
        "Those and `limit=0.005`": sides | {"limit": 0.005},
    }
    solvers = [partial(fairgym.solve, **constraints) for constraints in [{}, *mixes.values()]]
    rows = []
    for agent in ("thompson", "bayes"):
        stacks = posterior_joints(agent, 0.1, per_stage=4)
        for lam in (0.1, 0.25):
            actions = [on_stacks(solver, stacks, lam) for solver in solvers]
            plain, *limited = seconds(*actions, repeats=5)
            row = {"Joints": f"k={SAMPLES[agent]}", "λ": f"{lam:g}"}
            for name, taken in zip(mixes, limited, strict=True):
                row[name] = f"{taken / plain:.1f}"
            rows.append(row)
    return {"table": pd.DataFrame(rows)}


def sample() -> Figures:
    """16 posterior samples, against standard_gamma alone on every cell"""
    rng = np.random.default_rng(0)
    ratios = []
    for t in STAGES:
        belief = real_beliefs("bayes", 0.25)[t]
        counts = [belief.arrivals, belief.labels.sum(axis=2).ravel(), belief.labels.ravel()]
        alpha = np.concatenate(counts) + 0.5
        plain = partial(rng.standard_gamma, alpha, (16, len(alpha)))
        ours, peer = seconds(partial(belief.sample, 16, rng), plain, repeats=100)
        ratios.append(peer / ours)
    return {"ratio": f"{min(ratios):.0f} to {max(ratios):.0f}"}


def study_task(agent: str, lam: float, data: Any = "compas", **environment: Any) -> Any:
    """The agent's one run in a study of one seed."""
    study = {"agents": [agent], "lam": lam, "seeds": 1, "data": data, "environment": environment}
    return make_plan(parse_study(study, Path()), lambda _: None).tasks[0]


def run_task(task: Any) -> None:
    log_or_failure = execute(task)
    if not isinstance(log_or_failure, bytes):
        raise AssertionError(log_or_failure.traceback)


def _replayed_people(env: gym.Env[Any, Any]) -> list[tuple[int, int, int]]:
    people = []
    x, _ = env.reset()
    for _ in range(RUN_STEPS):
        next_x, _, _, _, info = env.step(1)
        people.append((x, info["y"], info["z"]))
        x = next_x
    return people


def step() -> Figures:
    """a step of a whole stored run, against a plain loop at six points spread over such a run"""
    env = gym.make("fairgym/Compas-v0")
    truth = env.get_wrapper_attr("truth")
    people = _replayed_people(env)

    def plain_loop(agent: str, lam: float, solver: Any, steps: int) -> None:
        for t in SPREAD:
            belief = real_beliefs(agent, lam)[t]
            peers.plain_steps(
                people[t : t + steps],
                arrivals=belief.arrivals,
                labels=belief.labels,
                truth=truth,
                k=SAMPLES[agent],
                lam=lam,
                solver=solver,
            )

    rows = []
    for agent, k in SAMPLES.items():
        steps = 8 if k > 1 else 50  # at each point
        plain_steps = steps * len(SPREAD)
        milliseconds = []
        for lam in LAMS:
            highs_solve = partial(peers.highs_solve, formulation=fastest_formulation(agent, lam))
            times = seconds(
                partial(run_task, study_task(agent, lam)),
                partial(plain_loop, agent, lam, highs_solve, steps),
                partial(plain_loop, agent, lam, peers.scipy_solve, steps),
                repeats=2,
            )
            milliseconds.append(1e3 * np.array(times) / [RUN_STEPS, plain_steps, plain_steps])
        rows.append(_beside_peers(agent, np.array(milliseconds)))
    return {"table": pd.DataFrame(rows)}


def _bayes_against_normal_draws() -> None:
    rng = np.random.default_rng(0)
    parameters = 16 * 141 * 27  # for each sample and context: P(x), 2 of P(y|x), 24 of P(z|x,y)

    def draw_for_half_a_run() -> list[Floats]:
        return [rng.standard_normal(parameters) for _ in range(RUN_STEPS // 2)]

    bayes_run = partial(run_task, study_task("bayes", 0.25))
    normals, bayes = seconds(draw_for_half_a_run, bayes_run, repeats=2)
    print(f"bayes     0.25  {bayes / 2 / normals:.2f} times a normal draw for each parameter")


def _explorer_against_bayes() -> None:
    for lam in (0, 0.1, 0.25, 0.5):
        explorer, bayes = seconds(
            partial(run_task, study_task("explorer", lam, arrivals="iid")),
            partial(run_task, study_task("bayes", lam, arrivals="iid")),
            repeats=1,
        )
        ms_a_step = 1e3 * explorer / RUN_STEPS
        print(f"explorer  {lam:<5} {ms_a_step:.3f}, {explorer / bayes:.2f} of Bayes's time (iid)")


def agents() -> None:
    """a Bayes step against NumPy's normal draws, and an explorer's step against Bayes's"""
    _bayes_against_normal_draws()
    _explorer_against_bayes()


def _step_scalar(scalar_env: Any, actions: list[int]) -> None:
    scalar_env.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = scalar_env.step(action)
        if terminated or truncated:
            scalar_env.reset()


def _step_vector(vector_env: Any, batches: Any) -> None:
    for t in range(VECTOR_STEPS):
        vector_env.step(batches[t % len(batches)])


def _beside_gymnasium(name: str, peer_name: str, times: list[float], steps: int) -> dict[str, str]:
    ours, peer = 1e6 * np.array(times) / steps
    return {
        "A step of": name,
        "Ours, µs": f"{ours:.1f}",
        "Peer": peer_name,
        "Times faster": f"{peer / ours:.1f}",
    }


def env() -> Figures:
    """a step, resets included"""
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=SCALAR_STEPS).tolist()
    rows = []
    for name in ("Compas", "Lending"):
        times = seconds(
            partial(_step_scalar, gym.make(f"fairgym/{name}-v0"), actions),
            partial(_step_scalar, gym.make("FrozenLake-v1"), actions),
        )
        label = f"`{name}-v0`, through `gym.make`"
        rows.append(_beside_gymnasium(label, "`FrozenLake-v1`", times, SCALAR_STEPS))

    batches = rng.integers(2, size=(64, COPIES))
    for name, setting, kind in [
        ("Compas", "arrivals", "replay"),
        ("Compas", "arrivals", "iid"),
        ("Compas", "arrivals", "shuffle"),
        ("Lending", "preset", "simple"),
        ("Lending", "preset", "fico"),
    ]:
        settings: dict[str, Any] = {setting: kind}
        our_envs = gym.make_vec(f"fairgym/{name}-v0", COPIES, **settings)
        cart_poles = gym.make_vec("CartPole-v1", COPIES)
        our_envs.reset(seed=0)
        cart_poles.reset(seed=0)
        times = seconds(
            partial(_step_vector, our_envs, batches), partial(_step_vector, cart_poles, batches)
        )
        label = f"{COPIES:,} copies of `{name}-v0`, `{kind}`"
        rows.append(_beside_gymnasium(label, "Native `CartPole-v1`", times, VECTOR_STEPS))
    return {"table": pd.DataFrame(rows)}
