"""The floors that an allocation makes: noise plus interference, times the SNR gap, over the direct gain. Eq. (7)."""

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, load, store

# So many transmitters are summed in registers in one pass over the floor. Taken evenly spaced, they are as many
# sequential streams, which the prefetcher can follow in a large game.
_TRANSMITTERS_PER_PASS = 8


@inner
def measure_floor(data: GameData, k: int, power: Array, floor: Array) -> None:
    """Write link ``k``'s floor, ``(noise[k] + sum over i != k of gains[k, i] * power[i]) * inverse[k]``.

    Parameters
    ----------
    power : (links, subchannels)
        In watts.
    floor : (subchannels,)
        In watts. Infinite where the link cannot transmit.
    """
    gains = data.gains[k]
    links = len(power)
    passes = (links + _TRANSMITTERS_PER_PASS - 1) // _TRANSMITTERS_PER_PASS
    for first in range(passes):
        for n in range(0, len(floor), WIDTH):
            received = load(data.noise[k] if first == 0 else floor, n, 0.0)
            i = first
            while i < links:  # A range with a variable stride would cost a division.
                if i != k:
                    received = received + load(gains[i], n, 0.0) * load(power[i], n, 0.0)
                i += passes
            if first == passes - 1:
                received = received * load(data.attenuation[k], n, 0.0)
            store(floor, n, received)


@kernel
def all_floors(data: GameData, power: Array) -> Array:
    """(links, subchannels): `measure_floor` for each link."""
    floors = np.empty_like(power)
    for k in range(len(power)):
        measure_floor(data, k, power, floors[k])
    return floors
