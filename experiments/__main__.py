"""`python -m experiments COMMAND [STUDY …]`, from the project's root."""

import argparse
import sys
from pathlib import Path

from qmaxcal.cli import process
from qmaxcal.errors import QMaxCalError
from qmaxcal.settings import method_defaults


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments")
    parser.add_argument("command", choices=["train", "manifest", "tables", "verify"])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="all by default")
    parser.add_argument("--method", choices=list(method_defaults()), help="train only these runs")
    parser.add_argument("--jobs", type=int, help="runs at a time; the number of cores by default")
    parser.add_argument(
        "--file", type=Path, default=Path("outputs/paper.jsonl"), help="the manifest"
    )
    parser.add_argument("--runs-per-task", type=int, default=10)
    options = parser.parse_intermixed_args()
    process.show_log()
    process.stop_on_signals()
    process.prepare_jax()
    from experiments import reproduce, studies

    chosen = studies.load(options.studies)
    if options.command == "train":
        reproduce.train(reproduce.missing(chosen, options.method), options.jobs)
        if options.method is None:
            for measurement in studies.measurements(chosen):
                measurement.ensure()
    elif options.command == "manifest":
        from qmaxcal.cli.commands.manifest import write_manifest

        write_manifest(
            options.file, reproduce.missing(chosen, options.method), options.runs_per_task
        )
    elif options.command == "tables":
        from experiments.publish import publish

        publish(chosen, whole=not options.studies)
    else:
        from experiments.verify import verify

        verify(chosen, options.jobs)


if __name__ == "__main__":
    try:
        main()
    except QMaxCalError as error:
        sys.exit(f"error: {error}")
