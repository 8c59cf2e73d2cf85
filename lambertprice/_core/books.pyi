from lambertprice._base.numbers import Array

class Books:
    def __init__(
        self,
        prices: Array,
        times: Array,
        growth: Array,
        costs: Array,
        half_widths: Array,
        scaled: Array,
        lots: Array,
        edge: bool,
        futures: bool,
        record: bool,
    ) -> None: ...
    def trade_contracts(self, returns: Array, left: Array, rolls: Array) -> None: ...
    def follow(self, first: int, targets: Array, scales: Array) -> None: ...
    def held(self) -> Array: ...
    def totals(self) -> tuple[Array, Array, Array, Array, Array]: ...
    def recorded(self) -> tuple[Array, Array]: ...
