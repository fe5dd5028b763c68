"""Waveforms as an OpenQASM 3 program with OpenPulse calibrations."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

PER_LINE = 4


def _identifiers(names: Sequence[str]) -> list[str]:
    """Each is then given a suffix, so none can be a keyword."""
    words = [re.sub(r"[^A-Za-z0-9_]|^(?=[0-9])", "_", name) for name in names]
    return words if len(set(words)) == len(words) else [f"line{i}_{w}" for i, w in enumerate(words)]


def _sample(value: complex, is_complex: bool) -> str:
    real = float(value.real)
    imaginary = float(value.imag)
    return (
        f"{real!r} {'-' if imaginary < 0 else '+'} {abs(imaginary)!r}im"
        if is_complex
        else repr(real)
    )


def _frame(word: str, suffix: str = "_frame") -> list[str]:
    return [f"port {word}_port;", f"frame {word}{suffix} = newframe({word}_port, 0.0, 0.0);"]


def program(
    envelopes: Mapping[str, np.ndarray],
    scales: Sequence[float],
    phases: Sequence[float],
    notes: Sequence[str],
) -> str:
    """Each envelope is divided by its scale. Ports and frequencies are the user's to fill in."""
    words = _identifiers(list(envelopes))
    declared = []
    for word, (name, samples), scale in zip(words, envelopes.items(), scales, strict=True):
        texts = [_sample(value / scale, np.iscomplexobj(samples)) for value in samples]
        rows = (", ".join(texts[i : i + PER_LINE]) for i in range(0, len(texts), PER_LINE))
        # A closing brace would end the block, even inside a comment.
        quoted = json.dumps(name).replace("{", r"\u007b").replace("}", r"\u007d")
        declared += [
            f"// {quoted}: a sample of 1 is an amplitude of {float(scale)!r}",
            *_frame(word),
            f"waveform {word}_wave = {{\n        " + ",\n        ".join(rows) + "\n    };",
        ]
    for index in range(len(phases)):
        declared += [
            f"// Stands for every frame at the frequency of the qubits that free phase {index} turns.",
            *_frame(f"phase{index}", ""),
        ]
    frames = ", ".join(
        [*(f"{word}_frame" for word in words), *(f"phase{i}" for i in range(len(phases)))]
    )
    played = [
        f"barrier {frames};",
        *(f"play({word}_frame, {word}_wave);" for word in words),
        f"barrier {frames};",
        *(f"shift_phase(phase{index}, {-float(angle)!r});" for index, angle in enumerate(phases)),
    ]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        *(f"// {note}" for note in notes),
        "// Give each frame its port, and the frequency of the model's rotating frame in place of 0.",
        "// A frame plays Re[sample exp(i(2 pi f t + phase))], so a sample multiplies a lowering operator.",
    ]
    for head, body in (("cal", declared), ("defcal designed $0", played)):
        lines += ["", head + " {", *(f"    {line}" for line in body), "}"]
    return "\n".join([*lines, "", "designed $0;", ""])
