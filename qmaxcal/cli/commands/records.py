"""`qmaxcal estimate-kl`."""

import argparse
import logging
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from qmaxcal.cli import process
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_json

log = logging.getLogger(__name__)


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "qmaxcal estimate-kl",
        description="A lower bound on the KL of measured records dY = α dt + dW from pure noise.",
    )
    parser.add_argument(
        "file",
        type=Path,
        help="a .npy of shape (steps, channels, records), or a CSV with a row for each step and a "
        "column for each record",
    )
    parser.add_argument("--duration", type=float, required=True, help="of one record")
    parser.add_argument("--out", type=Path, help="a .json for the result, or a folder for kl.json")
    parser.add_argument("--overwrite", action="store_true")
    words = ("--overwrite" if word == "overwrite=true" else word for word in arguments)
    return parser.parse_args([f"--{w}" if re.match("(duration|out)=", w) else w for w in words])


def estimate_kl(arguments: Sequence[str]) -> None:
    options = _options(arguments)
    if (out := options.out) and out.suffix.lower() != ".json":
        out = out / "kl.json"
    if out and out.exists() and not options.overwrite:
        raise InputError(f"{out} exists. Add --overwrite to replace it.")
    process.fit_threads(0)
    process.prepare_jax()
    from qmaxcal.formats.records import read_records
    from qmaxcal.measurement import record_kl

    increments = read_records(options.file.expanduser())
    estimate = record_kl.estimate_kl(increments, options.duration)
    steps, channels, count = increments.reshape(len(increments), -1, increments.shape[-1]).shape
    log.info(
        f"kl {estimate.mean:.6g} ± {estimate.stderr:.2g}, a lower bound, from {count} records of "
        f"{steps} steps in {channels} channel{'s' * (channels > 1)}"
    )
    if out:
        given = {"file": str(options.file), "duration": options.duration}
        shape = {"steps": steps, "channels": channels, "records": count}
        result = {"kl": estimate.mean, "kl_stderr": estimate.stderr}
        write_json(out, result | given | shape | {"version": version("qmaxcal")})
