"""The bit maps that a framing fills in as they are needed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from distmud import PacketCode
from distmud.coding.packets import framing_of


def test_threads_that_share_a_framing_encode_as_one_does():
    code = PacketCode(64, 0.5)
    shared, alone = (framing_of(code, users, 4) for users in (4001, 4002))
    payloads = np.random.default_rng(0).integers(256, size=(1000, shared.payload_bytes), dtype=np.uint8)
    groups = np.arange(4000).reshape(4, -1)
    expected = [alone.signs(users, payloads) for users in groups]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda users: shared.signs(users, payloads), groups))
    assert np.array_equal(found, expected)
