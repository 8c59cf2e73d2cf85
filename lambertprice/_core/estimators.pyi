from collections.abc import Sequence

from lambertprice._base.numbers import Array
from lambertprice._core.reduction import Contracts
from lambertprice._sampling.proposal import Proposal

CHUNK: int
MOST_COMPONENTS: int

def pool(totals: Array, parts: Array) -> None: ...
def align(totals: Array) -> None: ...
def sample(proposal: Proposal, key: Sequence[int], start: int, stop: int) -> Array: ...
def sample_stocks(
    contracts: Contracts, most_s: float, key: Sequence[int], samples: int, first: int, last: int
) -> list[list[float]]: ...
