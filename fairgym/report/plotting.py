"""`plot`, which draws one of the report's figures on a Matplotlib axis."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from fairgym.core import checks
from fairgym.envs.metric_table import DIAGNOSTIC
from fairgym.report import effects
from fairgym.report.figures import EFFECTS, KINDS, LEADERBOARD, draw
from fairgym.report.heat_map import board_of, heat_map, heat_map_size
from fairgym.report.panel import Panel, panel_of
from fairgym.report.style import RC, Axes
from fairgym.store.effects import checked_pair
from fairgym.store.results import Results

Names = str | Sequence[str] | None


def plot(
    results: Results | str | os.PathLike[str],
    figure: str = "regret",
    ax: Axes | None = None,
    *,
    lam: float | None = None,
    setting: str | None = None,
    outcome: int = 1,
    group: int = 0,
    metric: str | None = None,
    agents: Names = None,
    groups: Names = None,
) -> Axes:
    """Draw one of the report's figures on a Matplotlib axis, and return the axis.

    Use it to restyle a figure, to put several side by side, or to draw one that a large study's
    report leaves out.

    Args:
        results: a study's `Results`, or its folder.
        figure: "regret", "value", "utility", "balance", "frontier", "frontiers", "policy", "gaps",
            "acceptance", "labels", "locked-out", "believed-balance", "effects" or
            "leaderboard"; in lending
            also "mean-score", "favourable-rate" or "scores"; in a world also "shares" and
            "favourable-rates", or for one group "share" and "favourable-rate"; for a decision log
            also "odds" or "group-odds"; and with rounds "largest-gap" or "bad-rate".
            With episodes, "training". Or one of the study's own metrics by its name, or a
            diagnostic as "agent_NAME".
        ax: where to draw; a new pyplot figure by default. On an axis of yours, the figure follows
            your `rcParams`, and its legend goes below.
        lam, setting: which part of the study; the first by default.
        outcome: the y that "acceptance" shows.
        group: the z that a figure of one group shows.
        metric: the column of `Results.episodes` that "training" shows; by default the one that
            agents are ranked by. The figure "metric" shows the study's own of this name. For
            "effects" it is "utility" (the default), "tpr" or "fpr".
        agents: the names of those to show. For "effects", the agent and then its baseline; by
            default, the study's first that explores and a myopic one.
        groups: the names of those to show, in a figure of groups.

    Returns:
        The axis that was drawn on. Its `figure.savefig` writes the picture to a file.

    Raises:
        InputError: if the figure, setting, λ, outcome or group is unknown, or the runs have
            nothing to draw as that figure.

    Example:
        >>> import fairgym
        >>> from matplotlib.figure import Figure
        >>> results = fairgym.compare(
        ...     "synthetic", ["thompson"], lam=0.25, seeds=2, steps=20, jobs=1, progress=False
        ... )
        >>> ax = fairgym.plot(results, "balance", Figure().subplots())
        >>> ax.get_title(), ax.get_ylabel()
        ('λ = 0.25', 'balance (lower is fairer)')
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['thompson', 'accept-all', 'oracle']
        >>> ax.figure.savefig("balance.png")
    """
    if not isinstance(results, Results):
        results = Results(results)
    if figure not in (*KINDS, LEADERBOARD):
        metric = figure
        figure = _kind_of_column(results, figure)
    setting = _chosen_setting(results, setting)
    lam = _chosen_lam(results, setting, lam)
    if figure == LEADERBOARD:
        if groups is not None:
            raise checks.InputError("the leaderboard is of everyone, and takes no groups")
        return _plot_leaderboard(results, ax, agents)

    kind = KINDS[figure]
    panel = panel_of(results, setting, None if kind.all_lams else lam)
    panel = panel._replace(part=group if kind.split_by == "z" else outcome)
    if groups is not None:
        panel = _with_groups(panel, figure, groups)
    if figure == EFFECTS:
        panel = _with_effects(results, panel, setting, agents)
    elif agents is not None:
        panel = _with_agents(panel, agents)
    if not kind.suits(panel):
        raise checks.InputError(f"the runs of {setting} have nothing to draw as {figure!r}")
    if kind.columns is not None:
        columns = kind.columns(panel)
        panel = panel._replace(measure=checks.one_of("metric", metric or columns[0], columns))
    elif metric is not None:
        raise checks.InputError(f'metric is for "training" and "effects", not {figure!r}')
    return _plot_panel(figure, panel, ax)


def _kind_of_column(results: Results, name: str) -> str:
    """The kind of figure that shows a metric or a diagnostic over the steps."""
    if isinstance(name, str) and name.startswith(DIAGNOSTIC):
        return "diagnostic"
    checks.one_of("figure", name, [*results.details.metrics, *KINDS, LEADERBOARD])
    return "metric"


def _chosen_setting(results: Results, setting: str | None) -> str:
    settings = results.summary["setting"].unique()
    if setting is None:
        return str(settings[0])
    return str(checks.one_of("setting", setting, settings))


def _chosen_lam(results: Results, setting: str, lam: float | None) -> float:
    lams = results.summary.loc[results.summary["setting"] == setting, "lam"].unique()
    if lam is None:
        return float(lams[0])
    if lam not in lams:
        raise checks.unknown("lam", lam, lams)
    return float(lam)


def _listed(name: str, given: str | Sequence[str], valid: list[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    if not names:
        raise checks.InputError(f"{name}s is an empty list")
    return [checks.one_of(name, chosen, valid) for chosen in names]


def _with_agents(panel: Panel, agents: str | Sequence[str]) -> Panel:
    chosen = _listed("agent", agents, list(panel.agents))
    tables = {name: getattr(panel, name) for name in ("runs", "summary", "groups", "pools")}
    kept = {name: table[table["agent"].isin(chosen)] for name, table in tables.items()}
    return panel._replace(agents={agent: panel.agents[agent] for agent in chosen}, **kept)


def _with_groups(panel: Panel, figure: str, groups: str | Sequence[str]) -> Panel:
    names = panel.group_names().tolist()
    chosen = [names.index(group) for group in _listed("group", groups, names)]
    if KINDS[figure].has_groups:
        return panel._replace(chosen_groups=chosen)
    if KINDS[figure].split_by != "z":
        raise checks.InputError(f"the figure {figure!r} is of everyone, and takes no groups")
    if len(chosen) > 1:
        raise checks.InputError(f"the figure {figure!r} is of one group: draw each on its own axis")
    return panel._replace(part=chosen[0])


def _with_effects(results: Results, panel: Panel, setting: str, agents: Names) -> Panel:
    pair = effects.usual_pair(results.details)
    if agents is not None and not isinstance(agents, str) and len(agents) == 2:
        pair = checked_pair(results.details, *agents)
    elif agents is not None or pair is None:
        raise checks.InputError("say whose effects to draw: pass agents=[AGENT, BASELINE]")
    assert panel.lam is not None
    measured = effects.effects_in(results.details, pair, setting, panel.lam)
    return panel if measured is None else effects.with_effects(panel, measured)


def _style_for(ax: Axes | None) -> AbstractContextManager[None]:
    """A new figure has the report's, and a user's axis keeps theirs."""
    import matplotlib

    return matplotlib.rc_context(RC) if ax is None else nullcontext()


def _plot_panel(name: str, panel: Panel, given: Axes | None) -> Axes:
    from fairgym.report import users_axes  # Matplotlib is loaded only to draw.

    ax = _new_axis() if given is None else given
    if given is not None:
        panel = panel._replace(agents=users_axes.in_users_colours(panel.agents))
    with _style_for(given):
        with users_axes.in_users_widths(ax):
            handles, labels = draw(name, panel, ax)
        users_axes.finish(ax, handles, labels)
    return ax


def _plot_leaderboard(results: Results, given: Axes | None, agents: Names) -> Axes:
    from fairgym.report import users_axes

    board = board_of(results)
    if agents is not None:
        board = board[_listed("agent", agents, list(board.columns))]
    width, height = heat_map_size(board)
    ax = _new_axis(inches=(width + 3, height + 1.2)) if given is None else given
    with _style_for(given):
        heat_map(ax, board)
        users_axes.finish(ax, handles=[], labels=[])
    return ax


def _new_axis(inches: tuple[float, float] | None = None) -> Axes:
    import matplotlib
    from matplotlib import pyplot

    # Not in the context below, which would undo what a notebook's first figure sets up.
    figure = pyplot.figure(layout="constrained")
    if inches is not None:
        figure.set_size_inches(inches)
    with matplotlib.rc_context(RC):
        return figure.subplots()
