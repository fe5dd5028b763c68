"""PPO's own options."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qmaxcal.settings import MethodOptions
from qmaxcal.settings.base import Count, Positive, Weight


class Options(MethodOptions):
    """The options of `method=ppo`."""

    schedule: Literal["linear", "constant"] = "linear"  # of the learning rate
    network: Literal["tanh", "relu6"] = "tanh"
    width: Annotated[int, Field(gt=0, le=4096)] = 256  # units in a hidden layer

    # From an action to a pulse.
    samples: Annotated[int, Field(ge=4, le=1024)] = 50  # of each control
    amplitude: Positive | None = None  # the largest; None takes it from the problem's scales
    positive: bool = False
    window: Annotated[int, Field(gt=0, le=1024)] = 25  # of the smoothing Gaussian, in samples
    window_std: Positive = 2.0  # in samples

    # The reward.
    fidelity_weight: Positive = 1.0
    smoothness: Weight = 0.0
    max_solver_steps: Count = 1000
    solver_penalty: Weight = 25.0  # for a pulse that needs more steps than that
    solver_tolerance: Annotated[float, Field(ge=1e-7, le=1e-2)] = 1e-5

    # One update.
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
