"""Optimisers. Each module with a `METHOD` class is a value of `method=`."""

from typing import Any, ClassVar, Protocol

from jax import Array

from qmaxcal import plugins
from qmaxcal.inputs import Inputs
from qmaxcal.pulses.base import Pulse

Metrics = dict[str, Array]


class Method(Protocol):
    """The state is a pytree of arrays. Step i must depend on nothing but the state, the key and i."""

    reports_final: ClassVar[bool]  # else the best snapshot is reported

    def __init__(self, inputs: Inputs) -> None: ...

    @property
    def backend(self) -> str: ...

    def init(self, key: Array) -> Any: ...

    def advance(self, state: Any, key: Array, start: int, stop: int) -> tuple[Any, Metrics]:
        """Take the steps from `start` up to `stop`. The metrics are the last step's."""

    def pulse(self, state: Any) -> Pulse: ...


def method_for(inputs: Inputs) -> Method:
    return plugins.find(__name__, inputs.settings.method.name, "METHOD", "method")(inputs)
