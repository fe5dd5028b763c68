"""Every option, with its type, range and default. None means: work it out from the problem."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from qmaxcal.errors import InputError, suggest


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


Weight = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0, le=10**9)]
Step = Annotated[int, Field(ge=0, le=10**9)]
PerControl = Annotated[tuple[Positive, ...], BeforeValidator(_listed)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(_listed)]
Factors = Annotated[tuple[Weight, ...], BeforeValidator(_listed), Field(min_length=1)]


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, options: Mapping[str, Any], prefix: str = "") -> Self:
        """Build from nested options, or raise an InputError with a line for each fault."""
        try:
            return cls.model_validate(options)
        except ValidationError as error:
            raise InputError(explain(error, prefix, list(option_names(cls)))) from None

    def updated(self, **changes: Any) -> Self:
        """A checked copy; a mapping updates the group of that name."""
        options = self.model_dump()
        for name, value in changes.items():
            merge = isinstance(value, Mapping) and isinstance(options.get(name), dict)
            options[name] = options[name] | value if merge else value
        return self.parse(options)


class Solver(Group):
    name: Literal["expsplit", "euler"] = "expsplit"
    steps: Annotated[int, Field(gt=0, le=2**22)] | None = None
    trajectories: Annotated[int, Field(gt=0, le=2**24)] = 128
    precision: Literal["float32", "float64"] = "float32"
    operators: Literal["auto", "dense", "sparse"] = "auto"
    batch: Count | None = None
    devices: Step = 1  # 0 is all of them
    detection: Literal["homodyne", "heterodyne"] = "homodyne"
    phase: Numbers = (0.0,)


class Regularizer(Group):
    name: str = "none"
    weight: Weight | None = None
    warmup: Step = 0
    also: dict[str, Weight] = Field(default_factory=dict)
    reference: str | None = None
    levels: Annotated[tuple[str | int, ...], BeforeValidator(_listed)] = ()

    def weights(self) -> dict[str, float]:
        """The penalties in use, by name."""
        weights = dict(self.also)
        weights[self.name] = weights.get(self.name, 0.0) + (self.weight or 0.0)
        return {name: weight for name, weight in weights.items() if weight and name != "none"}


class PulseShape(Group):
    name: str = "fourier"
    modes: Annotated[int, Field(ge=0, le=1024)] = 16
    segments: Annotated[int, Field(gt=0, le=4096)] = 64
    width: Annotated[int, Field(gt=0, le=1024)] = 32
    depth: Annotated[int, Field(gt=0, le=16)] = 2
    init_scale: Weight = 1.0
    unit: PerControl | None = None
    max_amplitude: PerControl | None = None
    pin_ends: bool = False
    bandwidth: Positive | None = None
    start_from: str | None = None


class Train(Group):
    steps: Step | None = None
    snapshot_every: Count | None = None
    learning_rate: Positive | None = None
    fluence_weight: Weight | None = None
    fluence_warmup: Step = 0
    fluence_budget: Positive | None = None
    slope_weight: Weight = 0.0
    curvature_weight: Weight = 0.0
    smoothness_warmup: Step = 0


class Robust(Group):
    rates: Factors = (1.0,)
    amplitudes: Factors = (1.0,)
    detunings: Annotated[Numbers, Field(min_length=1)] = (0.0,)
    detuned: Annotated[tuple[str | int, ...], BeforeValidator(_listed)] = ()
    objective: Literal["mean", "worst"] = "mean"


class Scoring(Group):
    solver: Literal["auto", "master", "trajectories"] = "auto"
    trajectories: Annotated[int, Field(gt=1, le=2**24)] | None = None


class SSE(Group):
    name: Literal["sse"] = "sse"
    schedule: Literal["constant", "cosine"] | None = None


class GRAPE(Group):
    name: Literal["grape"] = "grape"
    starts: Annotated[int, Field(gt=0, le=1024)] = 8
    grid: Annotated[int, Field(gt=0, le=2**20)] | None = None


class PPO(Group):
    name: Literal["ppo"] = "ppo"
    schedule: Literal["linear", "constant"] = "linear"
    network: Literal["tanh", "relu6"] = "tanh"
    width: Annotated[int, Field(gt=0, le=4096)] = 256
    samples: Annotated[int, Field(ge=4, le=1024)] = 50
    amplitude: Positive | None = None
    positive: bool = False
    window: Annotated[int, Field(gt=0, le=1024)] = 25
    window_std: Positive = 2.0
    fidelity_weight: Positive = 1.0
    smoothness: Weight = 0.0
    max_solver_steps: Count = 1000
    solver_penalty: Weight = 25.0
    solver_tolerance: Annotated[float, Field(ge=1e-7, le=1e-2)] = 1e-5
    environments: Annotated[int, Field(gt=1, le=4096)] = 16
    epochs: Count = 4
    minibatches: Count = 4
    clip: Positive = 0.2
    discount: Annotated[float, Field(ge=0, le=1)] = 0.99
    gae_lambda: Annotated[float, Field(ge=0, le=1)] = 0.95
    value_weight: Weight = 0.5
    max_gradient_norm: Positive = 0.5

    @model_validator(mode="after")
    def _minibatches_divide(self) -> Self:
        if self.environments % self.minibatches or self.environments < 2 * self.minibatches:
            raise ValueError("minibatches must divide environments, into parts of at least 2")
        return self


class Settings(Group):
    """All that decides a run's result. `system` only describes where the problem came from."""

    system: dict[str, Any] = Field(default_factory=lambda: {"name": "python"})
    solver: Solver = Field(default_factory=Solver)
    reg: Regularizer = Field(default_factory=Regularizer)
    pulse: PulseShape = Field(default_factory=PulseShape)
    method: SSE | GRAPE | PPO = Field(default_factory=SSE, discriminator="name")
    train: Train = Field(default_factory=Train)
    robust: Robust = Field(default_factory=Robust)
    scoring: Scoring = Field(default_factory=Scoring)
    backend: Literal["auto", "native", "jax"] = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    def warmup(self) -> int:
        """The step at which the last penalty in use has been switched on."""
        train = self.train
        return max(
            self.reg.warmup if self.reg.weights() else 0,
            train.fluence_warmup if train.fluence_weight else 0,
            train.smoothness_warmup if train.slope_weight or train.curvature_weight else 0,
        )


METHODS: dict[str, type[Group]] = {"sse": SSE, "grape": GRAPE, "ppo": PPO}


def flatten(options: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested options by their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in options.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return flat


def option_names(group: type[Group]) -> list[str]:
    names = list(flatten(group().model_dump()))
    if group is Settings:
        names += [f"method.{name}" for method in (GRAPE, PPO) for name in method.model_fields]
    return names


def explain(error: ValidationError, prefix: str, known: list[str]) -> str:
    """Pydantic's findings in terms of the options as users type them."""
    lines = {}
    for fault in error.errors():
        parts = [str(p) for p in fault["loc"] if isinstance(p, str) and p not in METHODS]
        name = prefix + ".".join(parts)
        if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            choices = [prefix + option for option in known if prefix + option != name]
            lines[name] = f"There is no option {name} here. {suggest(name, choices)}"
        elif fault["type"].startswith("missing"):
            lines[name] = f"{name} is missing. Add {name}=… to the options."
        elif fault["type"] == "value_error":
            lines[name] = f"{name}: {fault['ctx']['error']}."
        else:
            rule = fault["msg"].replace("Input should", "it must")
            lines.setdefault(name, f"{name}={fault['input']} is not allowed: {rule}.")
    return "\n".join(lines.values())
