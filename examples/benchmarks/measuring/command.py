"""The command line: run the jobs that have no result yet, then print the tables."""

import argparse
import sys
import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import torch
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from examples.benchmarks.paper.cache import cached

from .run import SEEDS, Job, Run


class Part(Protocol):
    """A module that measures one thing."""

    def jobs(self, run: Run) -> dict[str, Job]:
        """What to compute, by name."""

    def report(self, run: Run) -> str:
        """Markdown from the results that are there."""


def parse(
    command: str,
    parts: Mapping[str, Part],
    arguments: list[str] | None,
    parallel: bool,
    seeds: tuple[int, ...],
) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog=f"python -m examples.benchmarks.{command}")
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    add(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="third-party data: pyclaw/, i24/, ngsim/, pedestrians/, river/, potomac/, i15/",
    )
    add("--only", nargs="+", default=[], metavar="TEXT", help="jobs whose names hold all of these")
    add("--seeds", nargs="+", type=int, default=seeds, help="default: %(default)s")
    add("--redo", action="store_true", help="forget the chosen jobs' results first")
    add("--report", action="store_true", help="compute nothing: print what is there")
    add("--output", type=Path, default=Path("results"), help="default: %(default)s")
    add("--tiny", action="store_true", help="toy sizes, in a subfolder: a check that it runs")
    if parallel:
        add("--jobs", type=int, help="processes, of one thread each; default: 1")
    parser.set_defaults(jobs=1)
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    if options.data and not options.data.is_dir():
        parser.error(f"--data {options.data} is not a folder")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.redo and options.report:
        parser.error("--redo computes, and --report does not: pass one of them")
    return options


def execute(run: Run, name: str, job: Job) -> bool:
    """Compute and keep one result. A failure is shown, and does not stop the other jobs."""
    torch.set_num_threads(1)
    began = time.perf_counter()
    try:
        with threadpool_limits(1):
            cached(run.path(name), job)
    except Exception:
        print(f"{name}: failed\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        return False
    print(f"{name}: {time.perf_counter() - began:.1f} s", file=sys.stderr, flush=True)
    return True


def main(
    command: str,
    parts: Mapping[str, Part],
    arguments: list[str] | None,
    parallel: bool = True,
    seeds: tuple[int, ...] = SEEDS,
    heading: str = "",
) -> int:
    """Run a command. The exit status is 1 if a job raised; a missed target is only reported."""
    options = parse(command, parts, arguments, parallel, seeds)
    output = options.output / ("tiny" if options.tiny else "")
    run = Run(command, output, options.data, options.tiny, tuple(options.seeds))
    chosen = [parts[name] for name in options.parts or parts]
    jobs = {name: job for part in chosen for name, job in part.jobs(run).items()}
    wanted = [name for name in jobs if all(text in name for text in options.only)]
    if options.only and not wanted:
        sys.exit(f"--only {' '.join(options.only)} matches none of: {', '.join(jobs)}")
    for name in wanted if options.redo else []:
        run.path(name).unlink(missing_ok=True)
    missing = [] if options.report else [name for name in wanted if not run.path(name).exists()]
    pool = Parallel(options.jobs, batch_size=1)
    succeeded = pool(delayed(execute)(run, name, jobs[name]) for name in missing)
    caveat = " Toy sizes: these figures mean nothing." if run.tiny else ""
    preface = f"Seeds: {', '.join(map(str, run.seeds))}.{caveat}"
    print(*filter(None, [heading, preface, *(part.report(run) for part in chosen)]), sep="\n\n")
    return 0 if all(succeeded) else 1
