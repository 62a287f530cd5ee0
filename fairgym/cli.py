"""The `fairgym` command: parse, call, print."""

import argparse
import atexit
import gc
import inspect
import io
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from fairgym import api
from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import Declaration, declared
from fairgym.data import registry
from fairgym.data.table.source import Table
from fairgym.envs.own_metrics import check_names
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import catalogue
from fairgym.plugins.metrics import own_name
from fairgym.report.terminal import Terminal
from fairgym.report.text import effects_as_text
from fairgym.store.results import Results
from fairgym.study.schedule import Schedule
from fairgym.study.spec import DEFAULT_AGENTS, DEFAULT_LAM, DEFAULT_SEEDS, SHIPPED
from fairgym.version import __version__

ABOUT = """\
Study fairness under selective labels. People arrive one by one, an agent accepts
or rejects each, and it learns the outcome and group only of those it accepts.

Start with `fairgym compare`, then open results/compare/report.html.
"""
COMPARE = """\
Run agents on the same arrivals, beside accept-all and an oracle that has every
label. Each step's policy is scored by

  utility  the share of right decisions
  balance  how much acceptance depends on group, given the outcome (0 is fair)
  value    (1 - lam) * utility - lam * balance
  regret   the oracle's value minus the policy's

Finished runs are kept, so the same command resumes, and more seeds add to them.
"""
EXAMPLES = """\
examples:
  fairgym compare
  fairgym compare --agent 'bayes(k=32)' --agent explorer --lam 0,0.1 --arrivals iid
  fairgym compare --agent my_agent.py:MyAgent --data synthetic --seeds 20
  fairgym compare --agent ppo --data lending --episodes 5 --metric mine.py:four_fifths
  fairgym compare --data 'my_world.py:Recession(at=500)' --steps 2000
  fairgym compare --data loans.csv --outcome repaid --favourable yes --sensitive sex,race
  fairgym compare --data log.csv --outcome paid --favourable yes --sensitive sex --decision approved
"""
_HEADINGS = {
    Rules: "the environment",
    Scoring: "the form of balance",
    Schedule: "the schedule",
    Table: "your own table",
}
_PARSER_STYLE: dict[str, Any] = {
    "formatter_class": argparse.RawDescriptionHelpFormatter,
    "allow_abbrev": False,  # A later flag could make an abbreviation ambiguous, and break a script.
}
_HOW_TO_RESUME = "Finished runs are kept: run the same command to go on."
_EXIT_DONE = 0
_EXIT_FAILED = 1
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between") from None


def _reader(declaration: Declaration) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return declaration.read(text)
        except ValueError:
            message = f"{text!r} should look like {declaration.form}"
            raise argparse.ArgumentTypeError(message) from None

    return read


def _add_settings(parser: argparse.ArgumentParser, *records: type) -> None:
    """Add `--data`, and a flag for each setting of the records."""
    parser.add_argument(
        "--data",
        default=registry.DEFAULT,
        metavar="|".join([*registry.BUILT_IN, "FILE", "WORLD"]),
        help="FILE is text, ARFF, xlsx, Parquet, Stata, SPSS or SAS. WORLD is an installed one's "
        "name, such as shift, or file.py:Class, with any options as in "
        "'mine.py:Recession(at=500)' (default: %(default)s)",
    )
    forms: dict[str, str] = {}
    for record in records:
        heading = _HEADINGS.get(record, f"--data {record.__name__.lower()}")
        group = parser.add_argument_group(heading)
        for name, declaration in declared(record).items():
            if name in forms:  # Several data sets may share a setting, or only its name.
                if declaration.form != forms[name]:
                    group.description = f"--{name} {declaration.form}: {declaration.about()}"
                continue
            forms[name] = declaration.form
            group.add_argument(
                f"--{declaration.flag or name}".replace("_", "-"),
                action="append" if declaration.repeats else "store",
                dest=name,
                type=_reader(declaration),
                metavar=declaration.form,
                help=declaration.about().replace("%", "%%"),
            )
    parser.set_defaults(settings=list(forms))


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given as flags, by name."""
    settings = {}
    for name in args.settings:
        value = getattr(args, name)
        if value is not None:
            settings[name] = _merged_if_mappings(value)
    return settings


def _merged_if_mappings(value: Any) -> Any:
    """A flag that is repeated gives a list. If each time gave a mapping, they are one mapping."""
    is_list = isinstance(value, list) and len(value) > 0
    if not is_list or not all(isinstance(entry, dict) for entry in value):
        return value
    merged = {}
    for mapping in value:
        merged.update(mapping)
    return merged


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("fairgym", description=ABOUT, **_PARSER_STYLE)
    parser.add_argument("--version", action="version", version=f"fairgym {__version__}")
    parser.set_defaults(action=lambda _: parser.print_help(), verbose=False)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add_command(
        name: str, action: Callable[..., Any], summary: str, **texts: Any
    ) -> argparse.ArgumentParser:
        texts.setdefault("description", f"{summary[0].upper()}{summary[1:]}.")
        command = commands.add_parser(name, help=summary, **_PARSER_STYLE, **texts)
        command.set_defaults(action=action)
        return command

    compare = add_command(
        "compare", _compare, "compare agents", description=COMPARE, epilog=EXAMPLES
    )
    _add_compare_flags(compare)
    _add_worker_flags(compare)

    run = add_command("run", _run, "run or resume a study file")
    _add_run_flags(run)
    _add_worker_flags(run)

    merge = add_command(
        "merge", _merge, "join the folders of a study's parts, and write its report"
    )
    merge.add_argument("folders", nargs="+", metavar="DIR")
    merge.add_argument(
        "--out", default="results/merged", metavar="DIR", help="default: %(default)s"
    )

    report = add_command(
        "report", _report, "rebuild the report from stored results, partial ones too"
    )
    report.add_argument("folder", metavar="DIR")

    for command in (compare, run, merge, report):
        command.add_argument(
            "--verbose",
            action="store_true",
            help="print the details and notes too, which the report always has",
        )

    effects = add_command("effects", _effects, "say whom one agent helps, in place of another")
    effects.add_argument("folder", metavar="DIR")
    effects.add_argument("agent", metavar="AGENT", help="such as one that explores")
    effects.add_argument("baseline", metavar="BASELINE", help="such as a myopic one")
    effects.add_argument("--against", metavar="GROUP", help="give each group minus this one")

    describe = add_command("describe", _describe, "show how a table or a world is understood")
    _add_settings(describe, Table, *registry.SOURCES)

    add_command("agents", _agents, "list the agents and their options")
    return parser


def _add_compare_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--agent",
        action="append",
        metavar="A",
        help="a name from `fairgym agents`, module:Class or file.py:Class, with any options as in "
        f"'bayes(k=32)'; may be repeated (default: {', '.join(DEFAULT_AGENTS)})",
    )
    parser.add_argument(
        "--metric",
        action="append",
        default=[],
        metavar="[NAME=]F",
        help="a measure of your own, which is a function of (policy, joint): file.py:name, "
        "module:name or fairgym:calibration; may be repeated",
    )
    lams = ",".join(f"{lam:g}" for lam in DEFAULT_LAM)
    parser.add_argument(
        "--lam", type=_numbers, default=lams, help=f"balance's weights, 0 to 1 (default: {lams})"
    )
    parser.add_argument(
        "--seeds", type=int, default=DEFAULT_SEEDS, metavar="N", help="default: %(default)s"
    )
    parser.add_argument(
        "--out", default="results/compare", metavar="DIR", help="default: %(default)s"
    )
    _add_settings(parser, Rules, Scoring, Schedule, Table, *registry.SOURCES)


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="STUDY.toml", help=f"or a shipped one: {', '.join(SHIPPED)}"
    )
    parser.add_argument(
        "--agent",
        action="append",
        default=[],
        metavar="A",
        help="add one, as in compare; may be repeated",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--out", metavar="DIR", help="default: results/STUDY")
    parser.add_argument(
        "--part", metavar="I/N", help="do only the I-th of N shares, to merge later"
    )


def _add_worker_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")
    parser.add_argument("--timeout", type=float, metavar="S", help="stop a run that takes longer")


def _terminal(args: argparse.Namespace) -> Terminal:
    """Where the output is no terminal, it is as wide as COLUMNS says, or else 80."""
    return Terminal(verbose=args.verbose, width=shutil.get_terminal_size().columns)


def _point_to_report(results: Results | None) -> None:
    if results is not None and (results.folder / "report.html").exists():
        print(f"Report: {results.folder / 'report.html'}")


def _metrics(flags: list[str]) -> dict[str, str]:
    """Each flag is NAME=FUNCTION, or a function that keeps its own name."""
    names = []
    functions = []
    for flag in flags:
        name, is_named, function = flag.partition("=")
        names.append(name if is_named else own_name(flag))
        functions.append(function if is_named else flag)
    check_names(names)
    return dict(zip(names, functions, strict=True))


def _compare(args: argparse.Namespace) -> Results:
    return api.compare(
        args.data,
        args.agent or DEFAULT_AGENTS,
        lam=args.lam,
        seeds=args.seeds,
        jobs=args.jobs,
        out=args.out,
        timeout=args.timeout,
        metrics=_metrics(args.metric),
        **_settings(args),
    )


def _run(args: argparse.Namespace) -> Results | None:
    results = api.run_study(
        args.study,
        args.out,
        agents=args.agent,
        jobs=args.jobs,
        scheduler=args.scheduler,
        timeout=args.timeout,
        part=args.part,
    )
    if args.part is None:
        return results
    done = f"Part {args.part} is done, in {results.folder}."
    _terminal(args).say(f"{done} Join the parts with `fairgym merge`.")
    return None


def _merge(args: argparse.Namespace) -> Results:
    return api.merge(args.folders, args.out)


def _report(args: argparse.Namespace) -> Results:
    return api.write_report(args.folder)


def _effects(args: argparse.Namespace) -> None:
    results = Results(args.folder)
    terminal = _terminal(args)
    print(effects_as_text(results, args.agent, args.baseline, args.against, terminal.width))
    terminal.say_if_partial(results)


def _describe(args: argparse.Namespace) -> None:
    _terminal(args).say(api.describe(args.data, **_settings(args)))


def _agents(args: argparse.Namespace) -> None:
    for name, (about, options) in catalogue().items():
        print(f"{name}: {about}")
        listed = [_option_text(option, default) for option, default in options.items()]
        for line in textwrap.wrap(", ".join(listed), width=80, break_on_hyphens=False):
            print(f"    {line}")


def _option_text(name: str, default: Any) -> str:
    is_required = default is inspect.Parameter.empty
    return name if is_required else f"{name}={default!r}"


def _in_words(error: OSError) -> str:
    cause = f"{error.filename or 'output'}: {error.strerror or error}."
    if isinstance(error, PermissionError):
        return f"{cause} If another program has it open, close it there."
    return cause


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 when all is done, 1 if runs or a write failed, 2 for bad input, 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:  # The process is ours. Searching all its modules for garbage takes long.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    args = _parser().parse_args(argv)
    showing = api.commands_terminal.set(_terminal(args))
    try:
        return _run_command(args)
    finally:
        api.commands_terminal.reset(showing)


def _run_command(args: argparse.Namespace) -> int:
    """Do what was asked, and turn any expected error into a message and an exit code."""
    try:
        results = args.action(args)
        _point_to_report(results)
        sys.stdout.flush()
    except InputError as error:
        _complain(f"error: {error}")
        return _EXIT_BAD_INPUT
    except api.RunsFailed as error:
        _point_to_report(error.results)
        _complain(f"error: {error}")
        return _EXIT_FAILED
    except BrokenPipeError:
        # Python flushes the output as it exits, which would fail again, with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILED
    except OSError as error:
        _complain(f"error: {_in_words(error)} {_HOW_TO_RESUME}")
        return _EXIT_FAILED
    except MemoryError:
        _complain(f"error: out of memory. {_HOW_TO_RESUME}")
        return _EXIT_FAILED
    except KeyboardInterrupt as error:
        notes = getattr(error, "__notes__", [])
        _complain(" ".join(["interrupted.", *notes, _HOW_TO_RESUME]))
        return _EXIT_INTERRUPTED
    return _EXIT_DONE


def _complain(message: str) -> None:
    print(f"fairgym: {message}", file=sys.stderr)
