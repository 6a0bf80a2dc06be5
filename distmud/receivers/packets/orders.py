"""What a home expects of its helpers: the requests that it sends, and the first one, which the plan implies."""

import zlib
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.receivers.view import View

PRIOR_WIDTH = 2


class Order(NamedTuple):
    """The LLRs that one home awaits from one helper."""

    users: IntArray
    widths: Array  # (users, PARTS)
    checksum: bytes  # which the report must show


def order_of(users: IntArray, widths: Array, number: int) -> Order:
    checksum = zlib.crc32(widths.tobytes(), zlib.crc32(users.tobytes(), number))
    return Order(users, widths, (checksum & 0xFFFF).to_bytes(2))


class FirstOrders(NamedTuple):
    """One satellite's part in the first request for a frame's senders."""

    own: IntArray  # the senders whose home it is
    offers: FloatArray  # (K, J): the SINRs that the satellites are predicted to have
    to_fill: dict[int, Order]  # by home
    to_await: dict[int, Order]  # by helper


def first_orders(view: View, index: int, senders: IntArray) -> FirstOrders:
    assert view.homes is not None
    is_sender = np.zeros(len(view.codebook), bool)
    is_sender[senders] = True
    request = view.predictor.first(view.homes, is_sender)
    users, helpers = np.nonzero(request.widths.any(axis=2))
    homes = view.homes[users]
    widths = request.widths[users, helpers]

    def by_peer(peers: IntArray, concerns_it: BoolArray) -> dict[int, Order]:
        shares = {peer: concerns_it & (peers == peer) for peer in np.unique(peers[concerns_it]).tolist()}
        return {peer: order_of(users[share], widths[share], 0) for peer, share in shares.items()}

    own = senders[view.homes[senders] == index]
    return FirstOrders(own, request.offers, by_peer(homes, helpers == index), by_peer(helpers, homes == index))
