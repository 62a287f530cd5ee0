"""Each hot path beside its peer, on posteriors from real COMPAS runs."""

import copy
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.stats import gmean

import fairgym
import fairgym_agents
from benchmarks import peers
from fairgym.core.checks import Floats
from fairgym.runner.execution import execute
from fairgym.runner.plan import make_plan
from fairgym.study.spec import parse_study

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
    """The best time of each action. They take turns, so that a slow spell hits all alike."""
    best = [np.inf] * len(actions)
    for _ in range(repeats):
        for i, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[i] = min(best[i], time.perf_counter() - start)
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


def _print_mean_ratios(agent: str, ratios: list[tuple[float, float]]) -> None:
    highs, scipy = gmean(ratios)
    print(f"{agent:9} geometric mean: {highs:.1f}x HiGHS, {scipy:.0f}x linprog")


def solve() -> None:
    """ms a call, from joints to policy, over early, midway and late posteriors"""
    print("agent     lam   ours    HiGHS (form)   ratio  linprog  ratio  fallbacks  worst gap")
    for agent, k in SAMPLES.items():
        ratios = []
        for lam in LAMS:
            stacks = posterior_joints(agent, lam, per_stage=6 if k > 1 else 30)
            form = fastest_formulation(agent, lam)
            times = seconds(
                on_stacks(fairgym.solve, stacks, lam),
                on_stacks(peers.highs_solve, stacks, lam, form),
                on_stacks(peers.scipy_solve, stacks, lam),
            )
            ours, highs, scipy = 1e3 * np.array(times) / len(stacks)
            ratios.append((highs / ours, scipy / ours))
            for joints in stacks:
                _check_same_optimum(joints, lam, form)

            many_stacks = posterior_joints(agent, lam, per_stage=300 if k else 1)
            solutions = [fairgym.solve(joints, lam) for joints in many_stacks]
            fallbacks = sum(solution.fallback for solution in solutions)
            worst_gap = max(solution.gap for solution in solutions)
            print(
                f"{agent:9} {lam:<5} {ours:.3f} {highs:7.3f} ({form:5}) {highs / ours:6.1f}x "
                f"{scipy:7.2f} {scipy / ours:5.0f}x "
                f"{fallbacks:6}/{len(solutions):<4}{worst_gap:9.0e}"
            )
        _print_mean_ratios(agent, ratios)


def limit() -> None:
    """ms a call of solve; times that with limit=0.1, 0.02, 0.005 and 0; with a quota and a bad
    rate; and with those and limit=0.1 and 0.005"""
    sides = {"quota": 0.3, "bad_rate": 0.45}
    mixes: list[dict[str, Any]] = [{"limit": bound} for bound in (None, 0.1, 0.02, 0.005, 0)]
    mixes += [sides, sides | {"limit": 0.1}, sides | {"limit": 0.005}]
    solvers = [partial(fairgym.solve, **constraints) for constraints in mixes]
    for agent in ("bayes", "thompson"):
        stacks = posterior_joints(agent, 0.1, per_stage=4)
        for lam in (0.1, 0.25):
            actions = [on_stacks(solver, stacks, lam) for solver in solvers]
            plain, *limited = seconds(*actions, repeats=5)
            ratios = "".join(f"{taken / plain:6.1f}x" for taken in limited)
            print(f"{agent:9} {lam:<5} {1e3 * plain / len(stacks):.3f} {ratios}")


def sample() -> None:
    """ms for 16 posterior samples, against standard_gamma alone on every cell"""
    rng = np.random.default_rng(0)
    for t in STAGES:
        belief = real_beliefs("bayes", 0.25)[t]
        counts = [belief.arrivals, belief.labels.sum(axis=2).ravel(), belief.labels.ravel()]
        alpha = np.concatenate(counts) + 0.5
        plain = partial(rng.standard_gamma, alpha, (16, len(alpha)))
        ours, peer = seconds(partial(belief.sample, 16, rng), plain, repeats=100)
        print(f"step {t:<5} ours {1e3 * ours:.2f}  plain {1e3 * peer:.2f}  {peer / ours:.1f}x")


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


def _steps_against_plain_loops() -> None:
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

    print("agent     lam   ours    HiGHS  ratio  linprog  ratio")
    for agent, k in SAMPLES.items():
        steps = 8 if k > 1 else 50  # at each point
        plain_steps = steps * len(SPREAD)
        ratios = []
        for lam in LAMS:
            highs_solve = partial(peers.highs_solve, formulation=fastest_formulation(agent, lam))
            times = seconds(
                partial(run_task, study_task(agent, lam)),
                partial(plain_loop, agent, lam, highs_solve, steps),
                partial(plain_loop, agent, lam, peers.scipy_solve, steps),
                repeats=2,
            )
            ours, highs, scipy = 1e3 * np.array(times) / [RUN_STEPS, plain_steps, plain_steps]
            ratios.append((highs / ours, scipy / ours))
            print(
                f"{agent:9} {lam:<5} {ours:.3f} {highs:7.3f} {highs / ours:5.1f}x "
                f"{scipy:7.2f} {scipy / ours:5.0f}x"
            )
        _print_mean_ratios(agent, ratios)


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


def step() -> None:
    """ms a step: a whole stored run, against a plain loop at six points spread over such a run"""
    _steps_against_plain_loops()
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


def env() -> None:
    """microseconds a step, resets included"""
    rng = np.random.default_rng(0)
    actions = rng.integers(2, size=SCALAR_STEPS).tolist()
    for label, name in (("gym.make", "Compas"), ("lending", "Lending")):
        times = seconds(
            partial(_step_scalar, gym.make(f"fairgym/{name}-v0"), actions),
            partial(_step_scalar, gym.make("FrozenLake-v1"), actions),
        )
        ours, peer = 1e6 * np.array(times) / SCALAR_STEPS
        print(f"{label}: ours {ours:.2f}  FrozenLake-v1 {peer:.2f}  {peer / ours:.1f}x")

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
        ours, peer = 1e6 * np.array(times) / VECTOR_STEPS
        label = f"{COPIES:,} copies, {kind:7}"
        print(f"{label}: ours {ours:.1f}  CartPole {peer:.1f}  {peer / ours:.1f}x")
