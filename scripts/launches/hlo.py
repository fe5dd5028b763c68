"""What an optimised HLO program asks of the host: launches, and waits for a value."""

import json
import re
from collections import Counter

NO_WORK = ("bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter", "tuple")
STARTS_ANOTHER = ("async-start", "call", "conditional", "while")


def computations(text: str) -> dict[str, list[str]]:
    """The instructions of each, by name. The entry has the name ENTRY."""
    found: dict[str, list[str]] = {}
    current: list[str] = []
    for line in text.splitlines():
        if line.startswith(("%", "ENTRY")):
            current = found[line.split()[0]] = []
        elif line.startswith("  ") and " = " in line:
            current.append(line)
    return found


def tally(program: dict[str, list[str]], name: str = "ENTRY") -> Counter[str]:
    """`launches` and `waits`. A branch, or a loop of unknown length, waits and is taken once."""
    total: Counter[str] = Counter()
    for line in program[name]:
        operation = re.findall(r" ([a-z][\w-]*)\(", line)[0]
        if operation not in STARTS_ANOTHER:
            total["launches"] += operation not in NO_WORK and not operation.endswith("-done")
            continue
        parts, _, config = line.partition("backend_config=")
        trips = config and json.JSONDecoder().raw_decode(config)[0].get("known_trip_count", "")
        if operation == "while" and trips != "":
            body = tally(program, re.findall(r"body=(%[\w.-]+)", parts)[0])
            total.update({key: count * int(trips.get("n", 0)) for key, count in body.items()})
            continue
        total["waits"] += operation in ("while", "conditional")
        for inner in set(re.findall(r"%[\w.-]+", parts)) & program.keys():
            total.update(tally(program, inner))
    return total
