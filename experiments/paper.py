"""Rerun the experiments of "Bayesian Fairness", and set the results beside the published curves.

    python experiments/paper.py [PART ...] [--out DIR]

published  the three study files, drawn over the published curves
step-size  the COMPAS studies with other step settings that the authors' scripts use
stated     the three studies with the stated definition, solved exactly at every step
ascent     how far gradient ascent stops from the exact optimum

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
from fairgym.core.checks import Floats
from fairgym_agents.planners.gradient import Ascent
from script import main, show, with_interval

HERE = Path(__file__).parent
EXPERIMENTS = ("synthetic", "compas_full", "compas_selective")
COLOURS = {"bayes": "#0072B2", "marginal": "#D55E00", "thompson": "#009E73"}
KEYS = ["agent", "lam"]
SYNTHETIC_RUNS = 10  # behind each published curve
TOLERANCE = 5e-4  # by which a published point may lie outside our runs, and count as within them


def study(experiment: str, **changes: Any) -> dict[str, Any]:
    return tomllib.loads((HERE / f"paper_{experiment}.toml").read_text("utf-8")) | changes


def published(experiment: str, metric: str) -> pd.DataFrame:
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
    curves = published(experiment, "value")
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
                "agent": agent,
                "lam": lam,
                "published": curve.mean(),
                "ours": with_interval(means),
                "difference": means.mean() - curve.mean(),
                "single runs": f"{means.min():.3f} to {means.max():.3f}",
                "points within them": f"{is_within.mean():.0%}",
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
        curves = published(experiment, metric)
        runs = our_curves(folder, metric, curves.columns)
        for ax, (lam, at_lam) in zip(axes, runs.groupby("lam"), strict=False):
            _draw_panel(ax, experiment, lam, at_lam, curves)
        axes[0].set_ylabel(metric)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5)
    return figure


def show_summary(title: str, results: fairgym.Results) -> None:
    """Print each agent's mean value at each λ, and Bayes's leads over marginal."""
    metrics = ["value", "utility", "balance"]
    table = results.runs.pivot_table(
        values="value", index="agent", columns="lam", aggfunc=with_interval, sort=False
    )
    by_seed = results.runs.pivot(index=["lam", "seed"], columns="agent", values=metrics)
    for metric in metrics:
        lead = by_seed[metric, "bayes"] - by_seed[metric, "marginal"]
        table.loc[f"bayes − marginal, {metric}"] = lead.groupby("lam").agg(with_interval)
    show(f"{title}: mean value", table.reset_index())


def part_published(out: Path) -> None:
    for experiment in EXPERIMENTS:
        folder = out / f"paper_{experiment}"
        fairgym.run_study(HERE / f"paper_{experiment}.toml", folder)
        show(f"{experiment}: mean value over the curve", side_by_side(experiment, folder))
        metrics = ["value", "utility", "balance"] if experiment == "synthetic" else ["value"]
        figure = overlay(experiment, folder, metrics)
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"paper_{experiment}.{suffix}", dpi=110)
        print(f"Figure: {out / f'paper_{experiment}.png'}")
        show_summary(f"{experiment}, published conventions", fairgym.Results(folder))


def part_step_size(out: Path) -> None:
    for experiment, option in (
        ("compas_full", "gradient_steps=10000"),
        ("compas_selective", "learning_rate=0.1"),
    ):
        agents = [{"name": f"{name}({option})", "label": name} for name in ("bayes", "marginal")]
        folder = out / f"step_size_{experiment}"
        fairgym.run_study(study(experiment, agents=agents), folder)
        show(f"{experiment} with {option}", side_by_side(experiment, folder))


def part_stated(out: Path) -> None:
    for experiment in EXPERIMENTS:
        stated = study(experiment, conventions="stated")
        results = fairgym.run_study(stated, out / f"stated_{experiment}")
        show_summary(f"{experiment}, stated definition", results)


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


def part_ascent(out: Path) -> None:
    """One ascent from a random start, against the exact optimum on the very same 16 samples."""
    env = gym.make("fairgym/Compas-v0")
    problem = env.get_wrapper_attr("problem")
    rng = np.random.default_rng(0)
    stacks = _posterior_samples(env, rng)
    rows = []
    for method, lam in itertools.product(("projected", "softmax", "paper"), (0, 0.25, 0.5, 0.75)):
        form = _climbed_value(method, lam)
        optima = [fairgym.solve(joints, **form).value for joints in stacks]
        for steps in (400, 10_000):
            objective = fairgym.Objective(lam)
            reached = []
            for joints in stacks:
                policy = Ascent(problem, objective, rng, method, steps=steps).best(joints)
                reached.append(np.mean([fairgym.value(policy, joint, **form) for joint in joints]))
            gap = np.mean(optima) - np.mean(reached)
            rows.append({"method": method, "steps": steps, "lam": lam, "gap": gap})
    gaps = pd.DataFrame(rows).pivot_table(
        values="gap", index=["method", "steps"], columns="lam", sort=False
    )
    show("value short of the exact optimum", gaps.reset_index(), digits=4)


PARTS = {
    "published": part_published,
    "step-size": part_step_size,
    "stated": part_stated,
    "ascent": part_ascent,
}

if __name__ == "__main__":
    main(__doc__, PARTS, default=["published"])
