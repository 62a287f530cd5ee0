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
from fairgym.runner.execution import execute
from fairgym.runner.plan import make_plan
from fairgym.study.spec import parse_study

LAMS = (0.1, 0.25, 0.5, 0.75)
AGENTS = {"bayes": 16, "thompson": 1, "marginal": 0}
STAGES = (300, 3000, 5900)  # early, midway, late
SPREAD = tuple(range(500, 6000, 1000))


def seconds(*actions: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The best time of each action. They take turns, so that a slow spell hits all alike."""
    best = [np.inf] * len(actions)
    for _ in range(repeats):
        for i, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def on_each(function: Callable[..., Any], items: list[Any], *rest: Any) -> Callable[[], Any]:
    return lambda: [function(item, *rest) for item in items]


@cache
def real_run(agent: str, lam: float) -> dict[int, Any]:
    """The agent's belief at several steps of a COMPAS replay."""
    env, rng = gym.make("fairgym/Compas-v0"), np.random.default_rng(0)
    problem = env.get_wrapper_attr("problem")
    player = getattr(fairgym_agents, agent.capitalize())(problem, lam=lam, rng=rng)
    (x, _), beliefs = env.reset(seed=0), {}
    for t in range(problem.horizon):
        if t in STAGES or t in SPREAD:
            beliefs[t] = copy.deepcopy(player.belief)
        action = int(rng.random() < player.policy()[x])
        following, _, _, _, info = env.step(action)
        player.observe(x, action, fairgym.Outcome(info["y"], info["z"]) if action else None)
        x = following
    return beliefs


def posterior_joints(agent: str, lam: float, each: int) -> list[Any]:
    k, rng = AGENTS[agent], np.random.default_rng(1)
    beliefs = [real_run(agent, lam)[t] for t in STAGES for _ in range(each)]
    return [belief.sample(k, rng) if k else belief.mean()[None] for belief in beliefs]


@cache
def fastest_formulation(agent: str, lam: float) -> str:
    stacks = posterior_joints(agent, lam, 2)
    times = seconds(*(on_each(peers.highs_solve, stacks, lam, name) for name in peers.FORMULATIONS))
    return peers.FORMULATIONS[int(np.argmin(times))]


def solve() -> None:
    """ms a call, from joints to policy, over early, midway and late posteriors"""
    print("agent     lam   ours    HiGHS (form)   ratio  linprog  ratio  fallbacks  worst gap")
    for agent, k in AGENTS.items():
        ratios = []
        for lam in LAMS:
            stacks, form = (
                posterior_joints(agent, lam, 6 if k > 1 else 30),
                fastest_formulation(agent, lam),
            )
            times = seconds(
                on_each(fairgym.solve, stacks, lam),
                on_each(peers.highs_solve, stacks, lam, form),
                on_each(peers.scipy_solve, stacks, lam),
            )
            ours, highs, scipy = (1e3 * each / len(stacks) for each in times)
            for joints in stacks:
                g, A = peers.programme(joints, lam)
                pair = fairgym.solve(joints, lam).policy, peers.highs_solve(joints, lam, form)
                values = [g @ policy - np.abs(A @ policy).sum() for policy in pair]
                if abs(values[0] - values[1]) > 1e-5:
                    raise AssertionError(f"the peer solves another problem: {values}")
            many = [
                fairgym.solve(joints, lam)
                for joints in posterior_joints(agent, lam, 300 if k else 1)
            ]
            ratios.append((highs / ours, scipy / ours))
            print(
                f"{agent:9} {lam:<5} {ours:.3f} {highs:7.3f} ({form:5}) {highs / ours:6.1f}x "
                f"{scipy:7.2f} {scipy / ours:5.0f}x "
                f"{sum(s.fallback for s in many):6}/{len(many):<4}{max(s.gap for s in many):9.0e}"
            )
        print("{:9} geometric mean: {:.1f}x HiGHS, {:.0f}x linprog".format(agent, *gmean(ratios)))


def limit() -> None:
    """ms a call of solve; times that with limit=0.1, 0.02, 0.005 and 0; with a quota and a bad
    rate; and with those and limit=0.1 and 0.005"""
    sides = {"quota": 0.3, "bad_rate": 0.45}
    mixes: list[dict[str, Any]] = [{"limit": each} for each in (None, 0.1, 0.02, 0.005, 0)]
    mixes += [sides, sides | {"limit": 0.1}, sides | {"limit": 0.005}]
    for agent in ("bayes", "thompson"):
        stacks = posterior_joints(agent, 0.1, 4)
        for lam in (0.1, 0.25):
            calls = [partial(fairgym.solve, **each) for each in mixes]
            plain, *limited = seconds(*(on_each(call, stacks, lam) for call in calls), repeats=5)
            ratios = "".join(f"{each / plain:6.1f}x" for each in limited)
            print(f"{agent:9} {lam:<5} {1e3 * plain / len(stacks):.3f} {ratios}")


def sample() -> None:
    """ms for 16 posterior samples, against standard_gamma alone on every cell"""
    rng = np.random.default_rng(0)
    for t in STAGES:
        belief = real_run("bayes", 0.25)[t]
        counts = [belief.arrivals, belief.labels.sum(axis=2).ravel(), belief.labels.ravel()]
        alpha = np.concatenate(counts) + 0.5
        plain = partial(rng.standard_gamma, alpha, (16, len(alpha)))
        ours, peer = seconds(partial(belief.sample, 16, rng), plain, repeats=100)
        print(f"step {t:<5} ours {1e3 * ours:.2f}  plain {1e3 * peer:.2f}  {peer / ours:.1f}x")


def study_task(agent: str, lam: float, data: Any = "compas", **environment: Any) -> Any:
    study = {"agents": [agent], "lam": lam, "seeds": 1, "data": data, "environment": environment}
    return make_plan(parse_study(study, Path()), lambda _: None).tasks[0]


def run_task(task: Any) -> None:
    if not isinstance(result := execute(task), bytes):
        raise AssertionError(result.traceback)


def step() -> None:
    """ms a step: a whole stored run, against a plain loop at six points spread over such a run"""
    env = gym.make("fairgym/Compas-v0")
    truth, (x, _), people = env.get_wrapper_attr("truth"), env.reset(), []
    for _ in range(6000):
        following, _, _, _, info = env.step(1)
        people.append((x, info["y"], info["z"]))
        x = following

    def plain(agent: str, lam: float, solver: Any, steps: int) -> None:
        for t in SPREAD:
            counts = real_run(agent, lam)[t].arrivals, real_run(agent, lam)[t].labels
            peers.plain_steps(counts, people[t : t + steps], truth, AGENTS[agent], lam, solver)

    print("agent     lam   ours    HiGHS  ratio  linprog  ratio")
    for agent, k in AGENTS.items():
        ratios, steps = [], 8 if k > 1 else 50
        for lam in LAMS:
            highs_solve = partial(peers.highs_solve, formulation=fastest_formulation(agent, lam))
            times = seconds(
                partial(run_task, study_task(agent, lam)),
                partial(plain, agent, lam, highs_solve, steps),
                partial(plain, agent, lam, peers.scipy_solve, steps),
                repeats=2,
            )
            ours, highs, scipy = 1e3 * np.array(times) / [6000, *[steps * len(SPREAD)] * 2]
            ratios.append((highs / ours, scipy / ours))
            print(
                f"{agent:9} {lam:<5} {ours:.3f} {highs:7.3f} {highs / ours:5.1f}x "
                f"{scipy:7.2f} {scipy / ours:5.0f}x"
            )
        print("{:9} geometric mean: {:.1f}x HiGHS, {:.0f}x linprog".format(agent, *gmean(ratios)))
    normals, bayes = seconds(
        on_each(np.random.default_rng(0).standard_normal, [16 * 141 * 27] * 3000),
        partial(run_task, study_task("bayes", 0.25)),
        repeats=2,
    )
    print(f"bayes     0.25  {bayes / 2 / normals:.2f} times a normal draw for each parameter")
    for lam in (0, 0.1, 0.25, 0.5):
        tasks = [study_task(agent, lam, arrivals="iid") for agent in ("explorer", "bayes")]
        explorer, bayes = seconds(*(partial(run_task, task) for task in tasks), repeats=1)
        print(
            f"explorer  {lam:<5} {explorer / 6:.3f}, {explorer / bayes:.2f} of Bayes's time (iid)"
        )


def env() -> None:
    """microseconds a step, resets included"""
    rng = np.random.default_rng(0)

    def scalar(made: Any, actions: list[int]) -> None:
        made.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = made.step(action)
            if terminated or truncated:
                made.reset()

    def vector(made: Any, actions: Any) -> None:
        for t in range(6001):
            made.step(actions[t % len(actions)])

    moves = rng.integers(2, size=60_000).tolist()
    ours, peer = seconds(
        *(partial(scalar, gym.make(name), moves) for name in ("fairgym/Compas-v0", "FrozenLake-v1"))
    )
    print(f"gym.make: ours {ours / 0.06:.2f}  FrozenLake-v1 {peer / 0.06:.2f}  {peer / ours:.1f}x")
    ours, peer = seconds(
        *(
            partial(scalar, gym.make(name), moves)
            for name in ("fairgym/Lending-v0", "FrozenLake-v1")
        )
    )
    print(f"lending: ours {ours / 0.06:.2f}  FrozenLake-v1 {peer / 0.06:.2f}  {peer / ours:.1f}x")
    batches = rng.integers(2, size=(64, 1024))
    kinds = [("Compas", "arrivals", each) for each in ("replay", "iid", "shuffle")]
    for name, key, kind in [*kinds, *(("Lending", "preset", each) for each in ("simple", "fico"))]:
        settings: dict[str, Any] = {key: kind}
        both = (
            gym.make_vec(f"fairgym/{name}-v0", 1024, **settings),
            gym.make_vec("CartPole-v1", 1024),
        )
        for made in both:
            made.reset(seed=0)
        ours, peer = (
            each / 6001e-6 for each in seconds(*(partial(vector, made, batches) for made in both))
        )
        print(f"1,024 copies, {kind:7}: ours {ours:.1f}  CartPole {peer:.1f}  {peer / ours:.1f}x")
