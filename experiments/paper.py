"""Rerun the experiments of "Bayesian Fairness", and set the results beside the published curves.

    python experiments/paper.py [PART ...] [--out DIR]

published  the three study files, drawn over the published curves
step-size  the COMPAS studies with other step settings that the authors' scripts use
stated     the three studies with the stated definition, solved exactly at every step
ascent     how far gradient ascent stops from the exact optimum

published_curves.csv holds the points plotted in: C. Dimitrakakis, Y. Liu, D. C. Parkes and
G. Radanovic, "Bayesian Fairness", AAAI 2019.
"""

import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fairgym
from fairgym_agents.planners.gradient import Ascent
from script import main, show, with_interval

HERE = Path(__file__).parent
EXPERIMENTS = ("synthetic", "compas_full", "compas_selective")
COLOURS = {"bayes": "#0072B2", "marginal": "#D55E00", "thompson": "#009E73"}
KEYS = ["agent", "lam"]


def study(experiment: str, **changes: Any) -> dict[str, Any]:
    return tomllib.loads((HERE / f"paper_{experiment}.toml").read_text("utf-8")) | changes


def published(experiment: str, metric: str) -> pd.DataFrame:
    """A row for each agent and λ, and a column for each number of arrivals seen."""
    points = pd.read_csv(HERE / "published_curves.csv")
    points = points[(points["experiment"] == experiment) & (points["metric"] == metric)]
    # The synthetic curves are sums over 10 runs; the COMPAS ones have a point per 100 arrivals.
    scale, spacing = (10, 1) if experiment == "synthetic" else (1, 100)
    points = points.assign(t=(points["point"] - 1) * spacing, value=points["plotted"] / scale)
    return points.pivot(index=KEYS, columns="t", values="value")


def ours(folder: Path, metric: str, at: pd.Index) -> pd.DataFrame:
    """A row for each agent, λ and seed, with those of the columns `at` that a run has."""
    log = fairgym.load_results(folder, [metric])
    return log[log["t"].isin(at)].pivot(index=[*KEYS, "seed"], columns="t", values=metric)


def side_by_side(theirs: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for key, own in runs.groupby(KEYS):
        if key not in theirs.index:
            continue
        curve, means = theirs.loc[key], own.mean(axis=1)
        inside = curve[own.columns].between(own.min() - 5e-4, own.max() + 5e-4)
        rows.append(
            dict(zip(KEYS, key, strict=True))
            | {
                "published": curve.mean(),
                "ours": with_interval(means),
                "difference": means.mean() - curve.mean(),
                "single runs": f"{means.min():.3f} to {means.max():.3f}",
                "points within them": f"{inside.mean():.0%}",
            }
        )
    return pd.DataFrame(rows)


def spread(experiment: str, runs: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Where a published curve could lie: it is one run on COMPAS, and a mean of 10 otherwise."""
    if experiment != "synthetic":
        return runs.min(), runs.max()
    half = 2 * runs.std() / np.sqrt(10)
    return runs.mean() - half, runs.mean() + half


def overlay(experiment: str, folder: Path, metrics: list[str]) -> Figure:
    figure = Figure((13, 0.7 + 2.3 * len(metrics)), layout="constrained")
    for axes, metric in zip(figure.subplots(len(metrics), 5, squeeze=False), metrics, strict=True):
        theirs = published(experiment, metric)
        runs = ours(folder, metric, theirs.columns)
        for ax, (lam, at_lam) in zip(axes, runs.groupby("lam"), strict=False):
            for agent, colour in COLOURS.items():
                if agent not in at_lam.index:
                    continue
                own = at_lam.loc[agent]
                ax.fill_between(
                    own.columns, *spread(experiment, own), color=colour, alpha=0.13, lw=0
                )
                ax.plot(own.mean(), color=colour, label=f"{agent}, ours")
                if (agent, lam) in theirs.index:
                    ax.plot(theirs.loc[agent, lam], ":", color=colour, label=f"{agent}, published")
            ax.set(title=f"λ = {lam:g}", xlabel="arrivals")
        axes[0].set_ylabel(metric)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def part_published(out: Path) -> None:
    for experiment in EXPERIMENTS:
        folder = out / f"paper_{experiment}"
        fairgym.run_study(HERE / f"paper_{experiment}.toml", folder)
        theirs = published(experiment, "value")
        table = side_by_side(theirs, ours(folder, "value", theirs.columns))
        show(f"{experiment}: mean value over the curve", table)
        metrics = ["value", "utility", "balance"] if experiment == "synthetic" else ["value"]
        figure = overlay(experiment, folder, metrics)
        for kind in ("png", "pdf"):
            figure.savefig(out / f"paper_{experiment}.{kind}", dpi=110)
        print(f"Figure: {out / f'paper_{experiment}.png'}")
        summary(f"{experiment}, published conventions", fairgym.Results(folder))


def part_step_size(out: Path) -> None:
    for experiment, option in (
        ("compas_full", "gradient_steps=10000"),
        ("compas_selective", "learning_rate=0.1"),
    ):
        agents = [{"name": f"{name}({option})", "label": name} for name in ("bayes", "marginal")]
        folder, theirs = out / f"step_size_{experiment}", published(experiment, "value")
        fairgym.run_study(study(experiment, agents=agents), folder)
        table = side_by_side(theirs, ours(folder, "value", theirs.columns))
        show(f"{experiment} with {option}", table)


def summary(title: str, results: fairgym.Results) -> None:
    values = results.runs.pivot_table("value", "agent", "lam", with_interval, sort=False)
    pair = results.runs.pivot(
        index=["lam", "seed"], columns="agent", values=["value", "utility", "balance"]
    )
    for metric in ("value", "utility", "balance"):
        lead = pair[metric, "bayes"] - pair[metric, "marginal"]
        values.loc[f"bayes − marginal, {metric}"] = lead.groupby("lam").agg(with_interval)
    show(f"{title}: mean value", values.reset_index())


def part_stated(out: Path) -> None:
    for experiment in EXPERIMENTS:
        results = fairgym.run_study(
            study(experiment, conventions="stated"), out / f"stated_{experiment}"
        )
        summary(f"{experiment}, stated definition", results)


def part_ascent(out: Path) -> None:
    """One ascent from a random start, against the exact optimum on the very same 16 samples."""
    env, rng, rows = gym.make("fairgym/Compas-v0"), np.random.default_rng(0), []
    problem, (x, _), stacks = env.get_wrapper_attr("problem"), env.reset(), []
    belief = fairgym.DirichletBelief(problem.n_x, problem.n_y, problem.n_z)
    for t in range(6000):
        if t in (300, 3000, 5900):
            stacks += [belief.sample(16, rng) for _ in range(3)]
        following, _, _, _, info = env.step(1)
        belief.update(x, fairgym.Outcome(info["y"], info["z"]))
        x = following
    for method in ("projected", "softmax", "paper"):
        for lam in (0, 0.25, 0.5, 0.75):
            # The published rule climbs a multiple of this value, with twice the weight on utility.
            form = (lam / (2 - lam), 2, False) if method == "paper" else (lam, 1, True)
            best = [fairgym.solve(joints, *form).value for joints in stacks]
            for steps in (400, 10_000):
                scored = fairgym.Objective(lam)
                ends = [Ascent(problem, scored, rng, method, steps=steps).best(j) for j in stacks]
                reached = [
                    np.mean([fairgym.value(policy, joint, *form) for joint in joints])
                    for policy, joints in zip(ends, stacks, strict=True)
                ]
                rows.append((method, steps, lam, np.mean(best) - np.mean(reached)))
    table = pd.DataFrame(rows, columns=["method", "steps", "lam", "gap"])
    gaps = table.pivot_table("gap", ["method", "steps"], "lam", sort=False)
    show("value short of the exact optimum", gaps.reset_index(), digits=4)


PARTS = {
    "published": part_published,
    "step-size": part_step_size,
    "stated": part_stated,
    "ascent": part_ascent,
}

if __name__ == "__main__":
    main(__doc__, PARTS, default=["published"])
