"""Measure fairgym beside its peers, on one thread. Run it on an idle machine.

    python experiments/benchmark.py [SECTION ...]

It needs the test extra, for HiGHS's own interface. All sections take about half an hour. Those that
return figures write them into the pages, and the others only print.
"""

import argparse
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from benchmarks import delay, growth, log_fairness, loop, speed, training, worlds
from pages import Figures, publish

SECTIONS: dict[str, Callable[[], Figures | None]] = {
    "solve": speed.solve,
    "limit": speed.limit,
    "sample": speed.sample,
    "step": speed.step,
    "agents": speed.agents,
    "env": speed.env,
    "loop": loop.loop,
    "worlds": worlds.worlds,
    "delay": delay.delay,
    "training": training.training,
    "growth": growth.growth,
    "contexts": growth.contexts,
    "groups": growth.groups,
    "table": growth.table,
    "compare": growth.compare,
    "workers": growth.workers,
    "summary": growth.summary,
    "log-fairness": log_fairness.log_fairness,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    unknown = set(names) - set(SECTIONS)
    if unknown:
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    with threadpool_limits(1):
        for name in names:
            print(f"\n== {name}: {SECTIONS[name].__doc__}", flush=True)
            figures = SECTIONS[name]()
            if figures:
                publish(f"benchmark.{name}", figures)
