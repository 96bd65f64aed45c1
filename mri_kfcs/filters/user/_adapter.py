"""Run a user's method in the pipeline, and name the method and the frame when it fails."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mri_kfcs.core import InputError, MethodError, Shape, Work
from mri_kfcs.filters._measurement import FullMeasurement, Window
from mri_kfcs.filters._method import Estimate, FullMethod, Solution
from mri_kfcs.filters.user._exchange import (
    for_user,
    from_user,
    one_for_each,
    place_of,
    unfolding_for,
)
from mri_kfcs.filters.user._protocol import Method
from mri_kfcs.filters.user._settings import defines, public_values, recordable
from mri_kfcs.operators import Unfolding
from mri_kfcs.results import UserState


class UserMethod(FullMethod):
    """A user's `Method`, called `name`, of which `make` returns a new instance.

    `given` holds the settings that it is made with, and `file` is where its class is written.
    """

    state: UserState
    unfolding: Unfolding
    last: Estimate | None  # which an empty frame repeats

    def __init__(
        self,
        shape: Shape,
        name: str,
        make: Callable[[], Method],
        given: dict[str, Any],
        file: str | None,
    ) -> None:
        self._name, self._make, self._file = name, make, file
        self._restart(Unfolding(shape))
        self._settings = recordable(public_values(self._method) | given)

    def step(self, measurement: FullMeasurement) -> Estimate:
        """Show the user's method the next frame, and check what it returns."""
        if not measurement.samples.size:
            return self.last or self.idle(self.unfolding.grid)
        unfolding = unfolding_for(measurement)
        if unfolding.axis not in (None, self.unfolding.axis):  # it never shrinks, lest it flicker
            self._restart(unfolding)
        object.__setattr__(self._method, "__dict__", self.state.values)  # as after a resume
        frame = for_user(measurement, self.unfolding)
        with self._running_users_code(place_of(measurement)):
            returned = self._method.step(frame)
        self.state = UserState.of(self._method)
        estimate = self._checked(returned, measurement)
        self.last = Estimate(estimate.image)
        return estimate

    def solve(self, measurements: Window) -> Work[Solution]:
        """Give the user's `solve` all the frames, or with none, its `step` each in turn."""
        if not defines(type(self._method), "solve"):
            return (yield from super().solve(measurements))
        yield 0
        full = list(measurements)
        self.unfolding = unfolding_for(full[0])
        frames = [for_user(measurement, self.unfolding) for measurement in full]
        place = f"{place_of(full[0])} to {full[-1].index}".replace("frame", "frames")
        with self._running_users_code(place):
            returned = self._method.solve(frames)
            if isinstance(returned, Iterator):
                returned = list(returned)
        with self._checking(place):
            images = one_for_each(returned, full)
        return Solution(list(map(self._checked, images, full)), full)

    def record(self) -> dict[str, Any]:
        """Return the method's settings, each as a number or as text, for the result."""
        return {
            f"method_{name}": value if np.isscalar(value) else json.dumps(value)
            for name, value in self._settings.items()
        }

    def _restart(self, unfolding: Unfolding) -> None:
        """Make a new instance of the method, for images of this layout."""
        with self._running_users_code("before its first frame"):
            self._method = self._make()
        self.state = UserState.of(self._method)
        self.unfolding = unfolding
        self.last = None

    def _checked(self, returned: Any, measurement: FullMeasurement) -> Estimate:
        """Return the estimate that the method has `returned` for a frame, if it is one."""
        with self._checking(place_of(measurement)):
            return from_user(returned, measurement, self.unfolding)

    @contextmanager
    def _checking(self, place: str) -> Iterator[None]:
        """Put a fault in what was returned down to the method, and not to the input."""
        try:
            yield
        except InputError as error:
            raise MethodError(f"{place}: {self._name} returned no usable result: {error}") from None

    @contextmanager
    def _running_users_code(self, place: str) -> Iterator[None]:
        """Turn what the user's code raises into an error that keeps its traceback."""
        try:
            yield
        except Exception as error:
            raise MethodError.caused_by(error, f"{place}: {self._name}", self._file) from error
