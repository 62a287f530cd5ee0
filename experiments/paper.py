"""Rerun the experiments of "Bayesian Fairness", and set the results beside the published curves.

    python experiments/paper.py [NAME ...]

published  the three study files, drawn over the published curves
stated     whether Bayes leads marginal under the stated definition, solved exactly at every step
ascent     how far short of the exact optimum gradient ascent stops

published_curves.csv holds the points plotted in: C. Dimitrakakis, Y. Liu, D. C. Parkes and
G. Radanovic, "Bayesian Fairness", AAAI 2019.
"""

import itertools
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fairgym
from conditions import CONDITIONS, Condition
from fairgym.core.checks import Floats
from fairgym_agents.planners.gradient import Ascent
from measuring import Studies, lead, main, named, with_interval
from pages import Figures

HERE = Path(__file__).parent
SEEDS = {"synthetic": 30, "compas_full": 10, "compas_selective": 10}
COLOURS = {"bayes": "#0072B2", "marginal": "#D55E00", "thompson": "#009E73"}
ASCENTS = {"Projected": "projected", "Softmax": "softmax", "The published rule": "paper"}
KEYS = ["agent", "lam"]
SYNTHETIC_RUNS = 10  # behind each published curve
TOLERANCE = 5e-4  # by which a published point may lie outside our runs, and count as within them


def study(experiment: str, **changes: Any) -> dict[str, Any]:
    return tomllib.loads((HERE / f"paper_{experiment}.toml").read_text("utf-8")) | changes


def published_curves(experiment: str, metric: str) -> pd.DataFrame:
    """The published curves: a row for each agent and λ, a column for each number of arrivals."""
    points = pd.read_csv(HERE / "published_curves.csv")
    points = points[(points["experiment"] == experiment) & (points["metric"] == metric)]
    # The synthetic curves are sums over their runs; the COMPAS ones have a point per 100 arrivals.
    runs_summed = SYNTHETIC_RUNS if experiment == "synthetic" else 1
    spacing = 1 if experiment == "synthetic" else 100
    points = points.assign(t=(points["point"] - 1) * spacing, value=points["plotted"] / runs_summed)
    return points.pivot(index=KEYS, columns="t", values="value")


def our_curves(folder: Path, metric: str, times: pd.Index) -> pd.DataFrame:
    """A row for each agent, λ and seed, and a column for each of the times that the runs reach."""
    steps = fairgym.load_results(folder, [metric])
    return steps[steps["t"].isin(times)].pivot(index=[*KEYS, "seed"], columns="t", values=metric)


def side_by_side(experiment: str, folder: Path) -> pd.DataFrame:
    """For each agent and λ, the mean value of the published curve beside that of our runs."""
    curves = published_curves(experiment, "value")
    runs = our_curves(folder, "value", curves.columns)
    rows = []
    for (agent, lam), agent_runs in runs.groupby(KEYS):
        if (agent, lam) not in curves.index:
            continue
        curve = curves.loc[agent, lam]
        means = agent_runs.mean(axis=1)
        is_within = curve[agent_runs.columns].between(
            agent_runs.min() - TOLERANCE, agent_runs.max() + TOLERANCE
        )
        rows.append(
            {
                "Agent": f"`{agent}`",
                "λ": f"{lam:g}",
                "Published": f"{curve.mean():z.3f}",
                "Ours": with_interval(means),
                "Our single runs": f"{means.min():z.3f} to {means.max():z.3f}",
                "Inside": f"{is_within.mean():.0%}",
            }
        )
    return pd.DataFrame(rows)


def spread(experiment: str, runs: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Where a published curve could lie: it is one run on COMPAS, and a mean of 10 otherwise."""
    if experiment != "synthetic":
        return runs.min(), runs.max()
    half_width = 2 * runs.std() / np.sqrt(SYNTHETIC_RUNS)
    return runs.mean() - half_width, runs.mean() + half_width


def _draw_panel(
    ax: Axes, experiment: str, lam: float, runs: pd.DataFrame, curves: pd.DataFrame
) -> None:
    """Draw our runs at one λ, and the published curves as dotted lines."""
    for agent, colour in COLOURS.items():
        if agent not in runs.index:
            continue
        agent_runs = runs.loc[agent]
        low, high = spread(experiment, agent_runs)
        ax.fill_between(agent_runs.columns, low, high, color=colour, alpha=0.13, lw=0)
        ax.plot(agent_runs.mean(), color=colour, label=f"{agent}, ours")
        if (agent, lam) in curves.index:
            ax.plot(curves.loc[agent, lam], ":", color=colour, label=f"{agent}, published")
    ax.set(title=f"λ = {lam:g}", xlabel="arrivals")


def overlay(experiment: str, folder: Path, metrics: list[str]) -> Figure:
    """Our curves over the published ones, with a row for each metric and a column for each λ."""
    figure = Figure((13, 0.7 + 2.3 * len(metrics)), layout="constrained")
    grid = figure.subplots(len(metrics), 5, squeeze=False)
    for axes, metric in zip(grid, metrics, strict=True):
        curves = published_curves(experiment, metric)
        runs = our_curves(folder, metric, curves.columns)
        for ax, (lam, at_lam) in zip(axes, runs.groupby("lam"), strict=False):
            _draw_panel(ax, experiment, lam, at_lam, curves)
        axes[0].set_ylabel(metric)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5)
    return figure


def published(studies: Studies) -> Figures:
    figures: dict[str, pd.DataFrame | Figure] = {}
    for experiment, seeds in SEEDS.items():
        name = f"paper_{experiment}"
        folder = studies.run(study(experiment, seeds=seeds), name).folder
        if experiment == "synthetic":  # The paper's models were random, so no level compares.
            figures[name] = overlay(experiment, folder, ["value", "utility", "balance"])
        else:
            figures[name] = overlay(experiment, folder, ["value"])
            figures[experiment] = side_by_side(experiment, folder)
    return figures


def stated(studies: Studies) -> Figures:
    synthetic = {"source": "synthetic", "n_x": 8, "models": 64, "problem_seed": "run"}
    conditions = CONDITIONS | {"Synthetic, λ=0.5": Condition(synthetic, lam=0.5, steps=100)}
    rows = []
    for name, condition in conditions.items():
        row = {"Condition": name}
        for feedback in ("full", "selective"):
            results = condition.run(studies, ["marginal", "bayes"], feedback=feedback)
            row[f"{feedback.capitalize()} feedback"] = lead(results, "bayes", "marginal")
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


def _posterior_samples(env: gym.Env[Any, Any], rng: np.random.Generator) -> list[Floats]:
    """Stacks of 16 joints, three each from early, midway and late in a run that accepts all."""
    problem = env.get_wrapper_attr("problem")
    belief = fairgym.DirichletBelief(problem.n_x, problem.n_y, problem.n_z)
    stacks = []
    x, _ = env.reset()
    for t in range(6000):
        if t in (300, 3000, 5900):
            stacks += [belief.sample(16, rng) for _ in range(3)]
        next_x, _, _, _, info = env.step(1)
        belief.update(x, fairgym.Outcome(info["y"], info["z"]))
        x = next_x
    return stacks


def _climbed_value(method: str, lam: float) -> dict[str, Any]:
    """The value that a method of ascent climbs, as keywords of `solve` and `value`."""
    if method == "paper":
        # The published rule climbs a multiple of this value, with twice the weight on utility.
        return {"lam": lam / (2 - lam), "p": 2, "weighted": False}
    return {"lam": lam, "p": 1, "weighted": True}


def _shortfall(
    problem: fairgym.Problem, stacks: list[Floats], method: str, steps: int, lam: float
) -> float:
    """One ascent from a random start, against the exact optimum on the very same samples."""
    form = _climbed_value(method, lam)
    rng = np.random.default_rng(0)
    shortfalls = []
    for joints in stacks:
        policy = Ascent(problem, fairgym.Objective(lam), rng, method, steps=steps).best(joints)
        reached = np.mean([fairgym.value(policy, joint, **form) for joint in joints])
        shortfalls.append(fairgym.solve(joints, **form).value - reached)
    return float(np.mean(shortfalls))


def ascent(studies: Studies) -> Figures:
    env = gym.make("fairgym/Compas-v0")
    problem = env.get_wrapper_attr("problem")
    stacks = _posterior_samples(env, np.random.default_rng(0))
    rows = []
    for (name, method), steps in itertools.product(ASCENTS.items(), (400, 10_000)):
        row = {"Parameters": name, "Steps": f"{steps:,}"}
        for lam in (0, 0.25, 0.5, 0.75):
            row[f"λ={lam:g}"] = f"{_shortfall(problem, stacks, method, steps, lam):.4f}"
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("paper", published, stated, ascent)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
