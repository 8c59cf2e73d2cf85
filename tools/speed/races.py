"""The five jobs on which lambertprice meets its peers."""

import dataclasses
import importlib.metadata
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lambertprice as lp

from . import peers_boost, peers_numpy
from .problems import BLOCK, Array, Stocks, log_uniform, stocks
from .report import Row, speed_up_target
from .timing import best_seconds

Call = Callable[[], Any]

STEPS = 200
NUMBA_TARGET = 3
STANDARD_ERRORS = 5  # by which two Monte Carlo answers may differ
# What one element of each job cannot do without: (random 64-bit words, exps).
FLOOR_COUNTS = {"lambertw": (0, 1), "normals": (1, 0), "lmc": (1, 2), "simulate": (2, 0), "price": (0, 32)}


class Peer(NamedTuple):
    name: str
    target: float
    prepare: Callable[[], Call]  # raises ImportError if the peer is not installed
    elements: int | None = None  # if it does only the first so many


@dataclasses.dataclass(frozen=True)
class Race:
    work: str
    elements: int
    ours: Call
    peers: list[Peer]
    agree: Callable[[Any, Any], bool]  # of our result and a peer's


def _close(tolerance: float) -> Callable[[Array, Array], bool]:
    return lambda ours, theirs: bool(np.allclose(ours[: len(theirs)], theirs, rtol=tolerance, atol=0))


def _same_law(ours: Array, theirs: Array) -> bool:
    """Whether two samples have the same first four moments, within sampling error."""
    for power in range(1, 5):
        a, b = ((sample - ours.mean()) ** power for sample in (ours, theirs))
        if not abs(a.mean() - b.mean()) <= STANDARD_ERRORS * math.sqrt(a.var() / a.size + b.var() / b.size):
            return False
    return True


def _same_estimate(ours: Any, theirs: tuple[float, float]) -> bool:
    """The standard errors must match too, or the two have not done the same work."""
    value, error = theirs
    near = abs(ours.value - value) <= STANDARD_ERRORS * math.hypot(ours.standard_error, error)
    return bool(near and math.isclose(ours.standard_error, error, rel_tol=0.05))


def _numba(prepare: Callable[[Any], Call]) -> Peer:
    def load() -> Call:
        from . import peers_numba

        return prepare(peers_numba)

    return Peer("numba, vectorised by hand", NUMBA_TARGET, load)


def lambertw(count: int = 10**6) -> Race:
    x = log_uniform(1e-6, 1e6, count)
    peers = [
        Peer("SciPy wrightomega", 30, lambda: partial(peers_numpy.lambertw, x)),
        Peer("Boost.Math lambert_w0", 6, lambda: partial(peers_boost.lambertw, x)),
        _numba(lambda numba: partial(numba.lambertw, x)),
    ]
    return Race("lambertw, per value", count, partial(lp.lambertw, x), peers, _close(1e-14))


def normals(count: int = 10**5) -> Race:
    peers = [
        Peer("NumPy default_rng", 11, lambda: partial(np.random.default_rng(0).standard_normal, out=np.empty(count))),
        Peer("mkl_random, ICDF", 2, lambda: partial(peers_numpy.mkl_sampler(), count)),
        _numba(lambda numba: partial(numba.standard_normal, numba.streams(), np.empty(count))),
    ]
    sampler, out = lp.Ziggurat(0), np.empty(count)
    return Race("Ziggurat, per normal", count, partial(sampler.standard_normal, out=out), peers, _same_law)


def lmc(samples: int = 10**6) -> Race:
    job = BLOCK, samples
    peers = [
        Peer("plain NumPy", 10, lambda: partial(peers_numpy.lmc_plain, *job)),
        Peer("NumPy in blocks, MKL", 2.3, lambda: partial(peers_numpy.lmc_blocked, *job, peers_numpy.mkl_sampler())),
        _numba(lambda numba: partial(numba.lmc, *job)),
    ]
    ours = partial(lp.lmc, *BLOCK.inputs(), samples=samples, rng=0)
    return Race("lmc, per sample", samples, ours, peers, _same_estimate)


def simulate(paths: int = 10**4) -> Race:
    job = BLOCK, peers_numpy.price_quad(BLOCK), paths, STEPS
    peers = [
        Peer("NumPy, wrightomega", 18, lambda: partial(peers_numpy.simulate_plain, *job)),
        Peer(
            "NumPy, warm Halley, MKL", 4, lambda: partial(peers_numpy.simulate_halley, *job, peers_numpy.mkl_sampler())
        ),
        _numba(lambda numba: partial(numba.simulate, *job)),
    ]
    ours = partial(lp.simulate, *BLOCK.inputs(), strategy="lambert", paths=paths, steps=STEPS, rng=0)
    return Race("simulate, per path-step", paths * STEPS, ours, peers, lambda result, pnl: _same_law(result.pnl, pnl))


def price(count: int = 10**5) -> Race:
    book = stocks(count)
    sample = [Stocks(*row) for row in zip(*(column[:1000].tolist() for column in book), strict=True)]
    peers = [
        Peer("SciPy quad", 700, lambda: lambda: [peers_numpy.price_quad(stock) for stock in sample], len(sample)),
        Peer("NumPy, 64 Gauss-Hermite nodes", 6, lambda: partial(peers_numpy.price_hermite, book)),
        _numba(lambda numba: partial(numba.price, book)),
    ]
    return Race("price, per stock position", count, partial(lp.price, *book.inputs()), peers, _close(1e-8))


RACES: dict[str, Callable[..., Race]] = {race.__name__: race for race in (lambertw, normals, lmc, simulate, price)}


def _floor(name: str, repeats: int) -> float | None:
    """The ns that an element's random bits and exps take by themselves, in cache."""
    try:
        from lambertprice._core.dispatch import floor
    except ImportError:
        return None
    count = 10**6
    costs = best_seconds([partial(floor, "bits", count), partial(floor, "exp", count)], repeats)
    return 1e9 * float(np.dot(FLOOR_COUNTS[name], costs)) / count


def run(name: str, repeats: int, with_peers: bool) -> Iterator[Row]:
    race = RACES[name]()
    answer = race.ours()
    calls, agree, missing = {}, {}, {}
    for peer in race.peers if with_peers else []:
        try:
            calls[peer] = peer.prepare()
            agree[peer] = race.agree(answer, calls[peer]())
        except ImportError as error:
            calls.pop(peer, None)
            missing[peer] = str(error)
    our_time, *times = best_seconds([race.ours, *calls.values()], repeats)
    row = partial(Row, race.work, ours=1e9 * our_time / race.elements, floor=_floor(name, repeats))
    if not with_peers:
        yield row("")
    for peer, their_time in zip(calls, times, strict=True):
        theirs = 1e9 * their_time / (peer.elements or race.elements)
        yield row(peer.name, theirs=theirs, at_least=speed_up_target(peer.target), agree=agree[peer])
    for peer, reason in missing.items():
        yield row(peer.name, skipped=reason)


def peer_versions() -> Iterator[str]:
    for package in ("numba", "mkl_random", "mkl"):
        try:
            yield f"{package} {importlib.metadata.version(package)}"
        except importlib.metadata.PackageNotFoundError:
            continue
    if peers_boost.library.cache_info().currsize:
        yield f"Boost {peers_boost.version()}"
