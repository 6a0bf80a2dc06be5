"""Least squares for the places of one home's devices, together with its peers' oscillators.

A peer's *offset* is its oscillator against the home's. It is the same for all devices, which is how it shows.
"""

from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.detection.places.model import FREQUENCY, HOME, PLACE, UNKNOWNS, VELOCITY, Model, Paths, Slopes
from distmud.radio.sighting import moved

_LONGEST_STEP_KM = 120.0
_SETTLED_KM = 3.0  # a step from which one more is enough
_MOST_STEPS = 6
_OUTLIER = 4.0  # standard deviations, at which a frequency's weight is halved
_REWEIGHTINGS = 2
_WIDE_HZ = 1e4  # the prior deviation of a device's frequency


class Measured(NamedTuple):
    """Of some paths."""

    delay_s: FloatArray
    frequency_hz: FloatArray
    delay_variance: FloatArray
    frequency_variance: FloatArray


class Forecast(NamedTuple):
    """(candidates, satellites): where each satellite should hear a device."""

    paths: Paths
    frequency_hz: FloatArray
    delay_variance: FloatArray
    frequency_variance: FloatArray

    def misses(self, at: tuple[IntArray, IntArray], measured: Measured) -> FloatArray:
        """The χ² of measurements of these of its paths."""
        of_delay = (measured.delay_s - self.paths.delay_s[at]) ** 2 / (
            measured.delay_variance + self.delay_variance[at]
        )
        frequency_variance = measured.frequency_variance + self.frequency_variance[at]
        return np.asarray(of_delay + (measured.frequency_hz - self.frequency_hz[at]) ** 2 / frequency_variance)


class _Linear(NamedTuple):
    """The measurements about some candidates' present estimates."""

    slopes: Slopes
    delay_errors: FloatArray
    delay_weights: FloatArray
    frequency_errors: FloatArray
    frequency_weights: FloatArray


class PlaceFit:
    """A table of *candidates*: places at which a device may be. Measurements are (candidates, satellites).

    Attributes:
        unknowns: the place in them counts from where the candidate began.
        delay_variance, frequency_variance: of the measurements; infinite where there is none.
        covariance: of the unknowns.
    """

    def __init__(self, model: Model, room: int) -> None:
        satellites = len(model.satellites.position_km)
        self.model = model
        self.count = 0
        self.zeniths = np.empty((room, 3))
        self.unknowns = np.empty((room, UNKNOWNS))
        self.covariance = np.empty((room, UNKNOWNS, UNKNOWNS))
        self.delay_s, self.delay_variance, self.frequency_hz, self.frequency_variance = np.empty((4, room, satellites))
        self._prior_weights = np.empty((room, UNKNOWNS))

        self._has_fitted_offsets = False
        self.expect_oscillators(np.zeros(satellites), np.full(satellites, model.tolerances.satellite_hz**2 / 3))

    def expect_oscillators(self, errors_hz: FloatArray, variances: FloatArray) -> None:
        """What each satellite knows of its own. All offsets share the home's error."""
        weights = 1 / (variances[:HOME] + 0.01)
        shared = np.outer(weights, weights) / (weights.sum() + 1 / (variances[HOME] + 0.01))
        self._expected_offsets_hz = errors_hz - errors_hz[HOME]
        self._offset_weights = np.diag(np.r_[weights, 1e6])
        self._offset_weights[:HOME, :HOME] -= shared
        if not self._has_fitted_offsets:
            self._offsets_hz = self._expected_offsets_hz.copy()
            self._offset_covariance = np.diag(np.r_[1 / weights, 1e-6])
            self._offset_covariance[:HOME, :HOME] += variances[HOME]

    def start(self, candidates: IntArray, zeniths: FloatArray, deviation_km: float, frequency_hz: FloatArray) -> None:
        """At these places, which are sure to so much in each direction, and with no measurement."""
        speed_variance = self.model.tolerances.speed_km_s**2 / 2 + 1e-12
        self.zeniths[candidates] = zeniths
        self.unknowns[candidates] = 0
        self.unknowns[candidates, FREQUENCY] = frequency_hz
        variances = np.array([deviation_km**2, deviation_km**2, _WIDE_HZ**2, speed_variance, speed_variance])
        self._prior_weights[candidates] = 1 / variances
        self.covariance[candidates] = np.diag(variances)
        self.delay_s[candidates] = self.frequency_hz[candidates] = 0
        self.delay_variance[candidates] = self.frequency_variance[candidates] = np.inf

    def measure(self, at: tuple[IntArray, IntArray], measured: Measured) -> None:
        """For these candidates and satellites. The surer of two delays stands, since not every report has one."""
        is_surer = measured.delay_variance < self.delay_variance[at]
        self.delay_s[at] = np.where(is_surer, measured.delay_s, self.delay_s[at])
        self.delay_variance[at] = np.minimum(measured.delay_variance, self.delay_variance[at])
        self.frequency_hz[at] = measured.frequency_hz
        self.frequency_variance[at] = measured.frequency_variance

    def settle(self, candidates: IntArray) -> FloatArray:
        """Gauss-Newton steps on each by itself, from afar. Returns each one's χ²."""
        misfits = np.zeros(len(candidates))
        moving = np.arange(len(candidates))
        for _ in range(_MOST_STEPS):
            linear = self._linear(candidates[moving], np.diag(self._offset_covariance))
            _, steps = self._own_steps(candidates[moving], linear)
            misfits[moving] = (linear.delay_errors**2 * linear.delay_weights).sum(axis=1)
            misfits[moving] += (linear.frequency_errors**2 * linear.frequency_weights).sum(axis=1)
            lengths_km = self._move(candidates[moving], steps)
            is_moving = lengths_km > _SETTLED_KM
            misfits[moving[~is_moving]] = self._left_after(linear, steps)[~is_moving]
            moving = moving[is_moving]
            if not len(moving):
                break
        return misfits

    def refine(self, candidates: IntArray, is_trusted: BoolArray) -> None:
        """One step on all together. Only the trusted ones have a say in the offsets."""
        linear = self._linear(candidates, 0.0)
        full_weights = linear.frequency_weights
        for turn in range(_REWEIGHTINGS + 1):
            steps, offset_steps = self._joint_steps(candidates, linear, is_trusted)
            left_hz = linear.frequency_errors - _along(linear.slopes.of_frequency, steps) - offset_steps
            surprises = left_hz**2 * full_weights / _OUTLIER**2
            if turn == _REWEIGHTINGS or surprises.max(initial=0) < 1:
                break
            linear = linear._replace(frequency_weights=full_weights / (1 + surprises**2))
        self._offsets_hz += offset_steps
        self._has_fitted_offsets = True
        self._move(candidates, steps)

    def forecast(self, candidates: IntArray) -> Forecast:
        """It also brings their `covariance` up to date."""
        paths, slopes = self.model.paths_and_slopes(self.zeniths[candidates])
        linear = self._about(candidates, paths, slopes, 0.0)
        own_covariance, _ = self._own_steps(candidates, linear)
        pulls = own_covariance @ (slopes.of_frequency * linear.frequency_weights[:, None])  # of each offset
        shared = pulls @ self._offset_covariance
        covariance = own_covariance + shared @ pulls.swapaxes(1, 2)
        self.covariance[candidates] = covariance

        delay_variance = (covariance[:, PLACE, PLACE] @ slopes.of_delay * slopes.of_delay).sum(axis=1)
        frequency_variance = ((covariance @ slopes.of_frequency - 2 * shared) * slopes.of_frequency).sum(axis=1)
        frequency_variance += np.diag(self._offset_covariance) + slopes.frequency_variance
        operations.count(pulls.size * (pulls.shape[2] + 4 * UNKNOWNS))
        frequency_hz = self._frequencies(candidates, paths, slopes)
        return Forecast(paths, frequency_hz, delay_variance + slopes.delay_variance, frequency_variance.clip(1e-2))

    def radii_km(self, candidates: IntArray) -> FloatArray:
        """Of the circles that hold each at 95%, to within 2% for any shape of the ellipse."""
        narrow, wide = np.sqrt(np.linalg.eigvalsh(self.covariance[candidates, PLACE, PLACE]).clip(1e-12)).T
        return np.asarray(wide * (1.96 + 0.49 * (narrow / wide) ** 3))

    def _frequencies(self, candidates: IntArray, paths: Paths, slopes: Slopes) -> FloatArray:
        unknowns = self.unknowns[candidates]
        of_motion = _along(slopes.of_frequency[:, VELOCITY], unknowns[:, VELOCITY])
        return np.asarray(paths.doppler_hz + unknowns[:, FREQUENCY, None] + of_motion + self._offsets_hz)

    def _linear(self, candidates: IntArray, more_variance: FloatArray | float) -> _Linear:
        return self._about(candidates, *self.model.paths_and_slopes(self.zeniths[candidates]), more_variance)

    def _about(self, candidates: IntArray, paths: Paths, slopes: Slopes, more_variance: FloatArray | float) -> _Linear:
        return _Linear(
            slopes,
            self.delay_s[candidates] - paths.delay_s,
            1 / (self.delay_variance[candidates] + slopes.delay_variance),
            self.frequency_hz[candidates] - self._frequencies(candidates, paths, slopes),
            1 / (self.frequency_variance[candidates] + slopes.frequency_variance + more_variance),
        )

    def _own_steps(self, candidates: IntArray, linear: _Linear) -> tuple[FloatArray, FloatArray]:
        """With the offsets held: the covariance of each one's unknowns, and their step."""
        of_delay, of_frequency = linear.slopes[:2]
        weighted_delay = of_delay * linear.delay_weights[:, None]
        weighted_frequency = of_frequency * linear.frequency_weights[:, None]
        prior_weights = self._prior_weights[candidates]
        information = weighted_frequency @ of_frequency.swapaxes(1, 2) + prior_weights[:, None] * np.eye(UNKNOWNS)
        information[:, PLACE, PLACE] += weighted_delay @ of_delay.swapaxes(1, 2)

        from_prior = self.unknowns[candidates]
        from_prior[:, FREQUENCY] = 0
        pull = (weighted_frequency @ linear.frequency_errors[..., None])[..., 0] - prior_weights * from_prior
        pull[:, PLACE] += (weighted_delay @ linear.delay_errors[..., None])[..., 0]
        covariance = np.linalg.inv(information)
        operations.count(weighted_frequency.size * (UNKNOWNS + 3))
        return np.asarray(covariance), (covariance @ pull[..., None])[..., 0]

    def _joint_steps(
        self, candidates: IntArray, linear: _Linear, is_trusted: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Of the unknowns and of the offsets. The unknowns are eliminated first: a Schur complement."""
        covariance, steps = self._own_steps(candidates, linear)
        weights = linear.frequency_weights
        coupling = linear.slopes.of_frequency * weights[:, None]
        pulls = covariance @ coupling
        satellites = weights.shape[1]
        absorbed = coupling[is_trusted].reshape(-1, satellites).T @ pulls[is_trusted].reshape(-1, satellites)
        information = self._offset_weights + np.diag(weights[is_trusted].sum(axis=0)) - absorbed
        left = weights * linear.frequency_errors - _along(coupling, steps)
        self._offset_covariance = np.asarray(np.linalg.inv(information))
        offset_steps = self._offset_covariance @ (
            left[is_trusted].sum(axis=0) - self._offset_weights @ (self._offsets_hz - self._expected_offsets_hz)
        )
        operations.count((int(is_trusted.sum()) * UNKNOWNS + satellites) * satellites**2)
        return steps - pulls @ offset_steps, offset_steps

    def _left_after(self, linear: _Linear, steps: FloatArray) -> FloatArray:
        delays = linear.delay_errors - _along(linear.slopes.of_delay, steps[:, PLACE])
        frequencies = linear.frequency_errors - _along(linear.slopes.of_frequency, steps)
        return np.asarray((delays**2 * linear.delay_weights + frequencies**2 * linear.frequency_weights).sum(axis=1))

    def _move(self, candidates: IntArray, steps: FloatArray) -> FloatArray:
        """Returns how far each wanted to go."""
        lengths_km = np.hypot(steps[:, 0], steps[:, 1])
        taken = steps / np.maximum(lengths_km / _LONGEST_STEP_KM, 1)[:, None]
        self.unknowns[candidates] += taken
        self.zeniths[candidates] = moved(self.zeniths[candidates], taken[:, PLACE])
        return np.asarray(lengths_km)


def _along(slopes: FloatArray, steps: FloatArray) -> FloatArray:
    """(candidates, satellites): what these steps of the unknowns change."""
    return np.asarray((steps[:, None] @ slopes)[:, 0])
