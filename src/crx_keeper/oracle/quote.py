"""One feed's price, with the proof that puts it on a chain."""

from msgspec import Struct


class Quote(Struct, frozen=True, gc=False):
    feed_id: bytes
    price: int
    conf: int
    expo: int
    publish_time: int
    prev_publish_time: int
    ema_price: int
    ema_conf: int
    header: bytes
    """The update's opening bytes and its signed root, which all the quotes of one slot share."""
    proof: bytes
    """The message and its Merkle path, as they stand in an update."""

    def __repr__(self) -> str:
        return f"Quote({self.feed_id.hex()[:8]}, {self.ema_price}e{self.expo}, at {self.publish_time})"

    @property
    def mark(self) -> int:
        """The EMA with 18 decimals, as the venue works it out. 0 if the venue would refuse the exponent."""
        if not -30 <= self.expo <= 12:
            return 0
        return int(self.ema_price * 10 ** (self.expo + 30) // 10**12)
