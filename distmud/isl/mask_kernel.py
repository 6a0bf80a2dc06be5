"""Masks over the pairs that a satellite has with each peer. Each fills whole bytes, from the top bit down."""

from distmud.arrays import Array
from distmud.simd.jit import compiled


@compiled
def write(pairs: Array, peer_of: Array, first_bits: Array, masks: Array, spans: Array) -> int:
    """Set the bits of these rising pairs, in all peers' masks. A pair's bit is its number plus its peer's `first_bits`.

    `spans` gets each peer that has any, with its first place in `pairs` and its end. Returns their number.
    """
    count = 0
    for place in range(len(pairs)):
        peer = peer_of[pairs[place]]
        bit = pairs[place] + first_bits[peer]
        masks[bit >> 3] |= 128 >> (bit & 7)
        if not count or spans[count - 1, 0] != peer:
            spans[count, 0] = peer
            spans[count, 1] = place
            count += 1
        spans[count - 1, 2] = place + 1
    return count


@compiled
def read(masks: Array, peers: Array, starts: Array, pairs: Array) -> int:
    """List the pairs in these peers' masks, which follow each other. `starts` has each peer's first pair."""
    count = 0
    byte = 0
    for peer in peers:
        for first in range(starts[peer], starts[peer + 1], 8):
            for bit in range(8 if masks[byte] else 0):
                pairs[count] = first + bit
                count += masks[byte] >> (7 - bit) & 1
            byte += 1
    return count
