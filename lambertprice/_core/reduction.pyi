from lambertprice._base.numbers import Raw

class Contracts:
    shape: tuple[int, ...]
    size: int
    def __init__(self, kinds: bytes, columns: tuple[Raw, ...], shape: tuple[int, ...]) -> None: ...
