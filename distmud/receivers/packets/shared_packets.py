"""`shared-packets`: each satellite decodes what it can alone, and sends the packets to those that hear their senders.

It uses public names only, and is the example in docs/plugins.md.
"""

import numpy as np

import distmud

GATHERING_S = 0.01  # about the spread of the links' delays, so that one try serves a whole wave of messages


class SharedPackets(distmud.PacketReceiver):
    """It tries again whenever others' packets have cleared its samples."""

    def __init__(self) -> None:
        self.try_is_due = False

    def on_samples(self, samples: np.ndarray) -> None:
        self.decode_and_share()

    def on_message(self, sender: int, message: bytes) -> None:
        packets = distmud.Packets.unpack(message)
        is_news = ~np.isin(packets.users, self.detector.cancelled)
        self.detector.cancel(packets)
        if is_news.any() and not self.try_is_due:
            self.try_is_due = True
            self.set_timer(GATHERING_S)

    def on_timeout(self, sender: int | None) -> None:
        if sender is None:  # the timer; nobody could have expected a message that was lost
            self.try_is_due = False
            self.decode_and_share()

    def decode_and_share(self) -> None:
        packets = self.decode_alone()
        self.deliver(packets)
        for peer in self.members:
            of_use = packets.of(self.heard_by(peer))
            if peer != self.index and len(of_use):
                self.send(peer, of_use.pack(), "packets")
