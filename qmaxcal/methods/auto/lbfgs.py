"""L-BFGS that takes one evaluation at a time, so that a run can stop, change and resume between any two."""

from dataclasses import dataclass

import numpy as np

MEMORY = 96
SUFFICIENT_DECREASE = 1e-4
LONGEST_STEP = 10.0
FIRST_STEP = 0.3  # the largest change of a parameter, before any curvature is known


@dataclass
class LBFGS:
    """In the compact form of Byrd, Nocedal and Schnabel: a few products, whatever the memory."""

    place: np.ndarray
    gradient: np.ndarray
    direction: np.ndarray
    pairs: np.ndarray  # (2, memory, n): the steps S and the changes Y of the gradient, in a ring
    inverse: np.ndarray  # of the triangle of S Yᵀ, in the ring's order
    gram: np.ndarray  # Y Yᵀ
    loss: float = np.inf  # infinite until `place` has been evaluated
    length: float = 0.0
    count: int = 0
    scale: float = 0.0

    @classmethod
    def at(cls, place: np.ndarray) -> "LBFGS":
        zero = np.zeros_like(place)
        square = np.zeros((MEMORY, MEMORY))
        return cls(place, zero, zero, np.zeros((2, MEMORY, len(place))), square, square.copy())

    @property
    def trial(self) -> np.ndarray:
        return self.place + self.length * self.direction

    def reconsider(self) -> None:
        """The loss has changed a little: evaluate it here again, and keep the curvature."""
        self.loss = np.inf
        self.length = 0.0

    def forget(self) -> None:
        self.count = 0
        self.scale = 0.0
        self.inverse[...] = 0

    def tell(self, loss: float, gradient: np.ndarray) -> bool:
        """Takes the evaluation at `trial`. Returns whether that is the new place."""
        slope = self.length * float(self.gradient @ self.direction)
        if not loss < self.loss + SUFFICIENT_DECREASE * slope:
            # The minimum of the parabola through both, kept within reason.
            rise = loss - self.loss - slope
            self.length *= min(0.5, max(0.1, -slope / (2 * rise))) if 0 < rise < np.inf else 0.2
            return False
        step = self.length * self.direction
        change = gradient - self.gradient
        stride = self.length
        self.place = self.place + step
        self.gradient = gradient
        self.loss = loss
        self.length = 1.0
        if (curvature := float(step @ change)) > -1e-3 * slope and stride:
            self._remember(step, change, curvature)
        elif stride:  # the loss bends downward, so a longer step is in order
            self.length = 3 * stride
        self.direction = self._direction()
        if not -np.inf < self.direction @ gradient < 0:  # rounding has spoilt the memory
            self.forget()
            self.direction = self._direction()
        self.length = min(self.length, LONGEST_STEP / (abs(self.direction).max() + 1e-300))
        return True

    def _remember(self, step: np.ndarray, change: np.ndarray, curvature: float) -> None:
        slot = self.count % MEMORY
        self.count = self.count + 1
        used = min(self.count, MEMORY)
        self.pairs[0, slot] = step
        self.pairs[1, slot] = change
        self.inverse[slot] = 0
        self.inverse[:, slot] = 0
        with_steps, with_changes = self.pairs[:, :used] @ change
        self.inverse[:used, slot] = self.inverse[:used, :used] @ with_steps / -curvature
        self.inverse[slot, slot] = 1 / curvature
        self.gram[slot, :used] = self.gram[:used, slot] = with_changes
        self.scale = curvature / float(with_changes[slot] + 1e-300)

    def _direction(self) -> np.ndarray:
        gradient = self.gradient
        scale = self.scale
        used = min(self.count, MEMORY)
        if not used:
            return gradient * (-FIRST_STEP / (abs(gradient).max() + 1e-300))
        steps, changes = self.pairs[:, :used]
        inverse = self.inverse[:used, :used]
        u = inverse @ (steps @ gradient)
        w = (
            u / inverse.diagonal() + scale * (self.gram[:used, :used] @ u - changes @ gradient)
        ) @ inverse
        return scale * (u @ changes - gradient) - w @ steps
