"""The `fairgym` command: parse, call, print."""

import argparse
import atexit
import gc
import inspect
import io
import os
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
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import catalogue
from fairgym.report.tables import as_text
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
  fairgym compare --data loans.csv --outcome repaid --favourable yes --sensitive sex,race
  fairgym compare --data log.csv --outcome paid --favourable yes --sensitive sex --decision approved
"""
_HEADINGS = {
    Rules: "the environment",
    Scoring: "the form of balance",
    Schedule: "the schedule",
    Table: "your own table",
}


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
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
    """`--data`, and a flag for each setting of the records."""
    parser.add_argument(
        "--data",
        default=registry.DEFAULT,
        metavar="|".join([*registry.BUILT_IN, "FILE"]),
        help="FILE is text, ARFF, xlsx, Parquet, Stata, SPSS or SAS (default: %(default)s)",
    )
    added: dict[str, Declaration] = {}
    for record in records:
        group = parser.add_argument_group(
            _HEADINGS.get(record, f"--data {record.__name__.lower()}")
        )
        for name, each in declared(record).items():
            if name not in added:
                added[name] = each
                flag = f"--{each.flag or name}".replace("_", "-")
                how: dict[str, Any] = {"action": "append"} if each.repeats else {}
                how |= {"dest": name, "type": _reader(each), "metavar": each.form}
                group.add_argument(flag, help=each.about().replace("%", "%%"), **how)
    parser.set_defaults(settings=list(added))


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name in args.settings if (value := getattr(args, name)) is not None}
    for name, value in given.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            given[name] = {key: entry for each in value for key, entry in each.items()}
    return given


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off: a later flag could make one ambiguous, and break a script.
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    style["allow_abbrev"] = False
    parser = argparse.ArgumentParser("fairgym", description=ABOUT, **style)
    parser.add_argument("--version", action="version", version=f"fairgym {__version__}")
    parser.set_defaults(action=lambda _: parser.print_help())
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(action: Callable[..., Any], text: str, **texts: Any) -> argparse.ArgumentParser:
        texts.setdefault("description", f"{text[0].upper()}{text[1:]}.")
        own = commands.add_parser(action.__name__.strip("_"), help=text, **style, **texts)
        own.set_defaults(action=action)
        return own

    compare = command(_compare, "compare agents", description=COMPARE, epilog=EXAMPLES)
    add = compare.add_argument
    add(
        "--agent",
        action="append",
        metavar="A",
        help="a name from `fairgym agents`, module:Class or file.py:Class, with any options as in "
        f"'bayes(k=32)'; may be repeated (default: {', '.join(DEFAULT_AGENTS)})",
    )
    lams = ",".join(f"{lam:g}" for lam in DEFAULT_LAM)
    add("--lam", type=_numbers, default=lams, help=f"balance's weights, 0 to 1 (default: {lams})")
    add("--seeds", type=int, default=DEFAULT_SEEDS, metavar="N", help="default: %(default)s")
    add("--out", default="results/compare", metavar="DIR", help="default: %(default)s")
    _add_settings(compare, Rules, Scoring, Schedule, Table, *registry.SOURCES)

    run = command(_run, "run or resume a study file")
    run.add_argument("study", metavar="STUDY.toml", help=f"or a shipped one: {', '.join(SHIPPED)}")
    more = "add one, as in compare; may be repeated"
    run.add_argument("--agent", action="append", default=[], metavar="A", help=more)
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    run.add_argument("--out", metavar="DIR", help="default: results/STUDY")
    run.add_argument("--part", metavar="I/N", help="do only the I-th of N shares, to merge later")
    for own in (compare, run):
        own.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")
        own.add_argument("--timeout", type=float, metavar="S", help="stop a run that takes longer")

    merge = command(_merge, "join the folders of a study's parts, and write its report")
    merge.add_argument("folders", nargs="+", metavar="DIR")
    merge.add_argument(
        "--out", default="results/merged", metavar="DIR", help="default: %(default)s"
    )
    report = command(_report, "rebuild the report from stored results, partial ones too")
    report.add_argument("folder", metavar="DIR")
    _add_settings(command(_describe, "show how a table is understood"), Table, *registry.SOURCES)
    command(_agents, "list the agents and their options")
    return parser


def _show(results: Results) -> None:
    print(f"\n{as_text(results)}")
    if len(results.missing):
        total = len(results.runs) + len(results.missing)
        print(f"Partial results: {len(results.runs):,} of {total:,} runs have finished.")
    sys.stdout.flush()


def _point_to(results: Results | None) -> None:
    if results is not None and (results.folder / "report.html").exists():
        print(f"Report: {results.folder / 'report.html'}")


def _compare(args: argparse.Namespace) -> Results:
    own = {name: getattr(args, name) for name in ("lam", "seeds", "jobs", "out", "timeout")}
    return api.compare(args.data, args.agent or DEFAULT_AGENTS, **own, **_settings(args))


def _run(args: argparse.Namespace) -> Results | None:
    own = {name: getattr(args, name) for name in ("jobs", "scheduler", "timeout", "part")}
    results = api.run_study(args.study, args.out, agents=args.agent, **own)
    if args.part is None:
        return results
    print(f"Part {args.part} is done, in {results.folder}. Join the parts with `fairgym merge`.")
    return None


def _merge(args: argparse.Namespace) -> Results:
    return api.merge(args.folders, args.out)


def _report(args: argparse.Namespace) -> Results:
    return api.write_report(args.folder)


def _describe(args: argparse.Namespace) -> None:
    print(api.describe(args.data, **_settings(args)))


def _agents(args: argparse.Namespace) -> None:
    for name, (about, options) in catalogue().items():
        listed = [k if v is inspect.Parameter.empty else f"{k}={v!r}" for k, v in options.items()]
        lines = textwrap.wrap(", ".join(listed), 80, break_on_hyphens=False)
        print(f"{name}: {about}", *(f"    {line}" for line in lines), sep="\n")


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
    parser = _parser()
    args = parser.parse_args(argv)
    resume = "Finished runs are kept: run the same command to go on."
    showing = api.before_drawing.set(_show)
    try:
        _point_to(args.action(args))
        sys.stdout.flush()
        return 0
    except InputError as error:
        status, message = 2, f"error: {error}"
    except api.RunsFailed as error:
        _point_to(error.results)
        status, message = 1, f"error: {error}"
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        status, message = 1, f"error: {_in_words(error)} {resume}"
    except MemoryError:
        status, message = 1, f"error: out of memory. {resume}"
    except KeyboardInterrupt as error:
        status, message = 130, " ".join(["interrupted.", *getattr(error, "__notes__", []), resume])
    finally:
        api.before_drawing.reset(showing)
    print(f"fairgym: {message}", file=sys.stderr)
    return status
