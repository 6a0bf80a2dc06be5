"""Which samples a centre should ask for: rows are added, the best first, until its loop is predicted to decode all."""

import math

from distmud.allocation.traffic.request_kernel import Paths, unknown_power
from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

_ROUNDS = 30


@compiled
def choose_rows(
    paths: Paths,
    floors: Array,
    prices: Array,
    wanted: Array,
    needed: float,
    least: int,
    whole: bool,
    left: Array,
    present: Array,
    scratch: Array,
) -> None:
    """Add at least `least` rows to `present` (N, J), if there are any of use.

    Args:
        floors: (N, J), the noise with that of quantising.
        prices: (J,), hops; 0 marks whom not to ask.
        left: (K,), 1 for each user that is not decoded. Only the `wanted` ones must be.
        whole: a satellite's REs come all together.
    """
    noise = scratch[0]
    worth = scratch[1]
    while True:
        if not least:
            _settle(paths, floors, needed, left, present, noise)
        _interfere(paths, floors, left, noise)
        for resource in range(len(noise)):
            for satellite in range(len(prices)):
                worth[resource, satellite] = 0.0
        waiting = 0
        for user in range(len(left)):
            waiting += wanted[user] and left[user] > 0
            for slot in range(paths.resources.shape[1] if wanted[user] and left[user] else 0):
                resource = paths.resources[user, slot]
                for satellite in range(len(prices)):
                    gain = paths.gains[user, slot, satellite]
                    if prices[satellite] and not present[resource, satellite]:
                        rest = noise[resource, satellite] - left[user] * gain
                        worth[0 if whole else resource, satellite] += min(gain / rest, needed) / prices[satellite]
        for _ in range(1 if whole else max(waiting // 8, least, 1)):
            best = 0.0
            pick = (0, 0)
            for resource in range(len(noise)):
                for satellite in range(len(prices)):
                    if worth[resource, satellite] > best:
                        best = worth[resource, satellite]
                        pick = (resource, satellite)
            if not best:
                return
            worth[pick] = 0.0
            for resource in range(0 if whole else pick[0], len(noise) if whole else pick[0] + 1):
                present[resource, pick[1]] = True
        least = 0


@helper
def _interfere(paths: Paths, floors: Array, left: Array, noise: Array) -> None:
    for resource in range(len(noise)):
        for satellite in range(noise.shape[1]):
            noise[resource, satellite] = floors[resource, satellite]
    for user in range(len(left)):
        for slot in range(paths.resources.shape[1] if left[user] else 0):
            for satellite in range(noise.shape[1]):
                noise[paths.resources[user, slot], satellite] += left[user] * paths.gains[user, slot, satellite]


@helper
def _settle(paths: Paths, floors: Array, needed: float, left: Array, present: Array, noise: Array) -> None:
    """Run the loop in thought: a user with the SINR that it needs is cancelled, and the others softly."""
    for _ in range(_ROUNDS):
        _interfere(paths, floors, left, noise)
        moved = 0.0
        for user in range(len(left)):
            sinr = 0.0
            for slot in range(paths.resources.shape[1] if left[user] else 0):
                resource = paths.resources[user, slot]
                for satellite in range(noise.shape[1]):
                    gain = paths.gains[user, slot, satellite] * present[resource, satellite]
                    sinr += paths.distance * gain / (noise[resource, satellite] - left[user] * gain)
            if left[user]:
                now = 0.0 if sinr >= needed else unknown_power(sinr)
                moved = max(moved, math.fabs(now - left[user]))
                left[user] = now
        if moved < 0.01:
            return
