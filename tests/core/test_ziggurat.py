"""The sampler of normals. Every test is seeded, and a statistic fails when its p-value is below RARE."""

import copy
import itertools
import math
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import ziggurat_twin as twin
from mpmath import mp
from scipy import stats
from scipy.special import ndtr
from ziggurat_twin import BLOCK, LANES, STREAM_BLOCKS, Stream

from lambertprice import Ziggurat
from lambertprice._core.ziggurat import from_words, layers, stream_normals

RARE = 1e-5
EDGES = layers()
LAYERS = len(EDGES) - 1
STREAM = BLOCK * STREAM_BLOCKS
KEY = (1, 2, 3, 4)
MANY = 2**22 + 12345  # enough to be shared among workers


def draw(seed, count):
    return Ziggurat(seed).standard_normal(count)


def assert_same_bits(actual, expected):
    np.testing.assert_array_equal(np.asarray(actual).view(np.uint64), np.asarray(expected).view(np.uint64))


def assert_standard_normal(scores):
    """Each of a family of z-scores is plausible, and so are their sum and their sum of squares."""
    z = np.ravel(scores)
    assert 2 * ndtr(-abs(z).max()) * z.size > RARE
    assert 2 * ndtr(-abs(z.sum()) / math.sqrt(z.size)) > RARE
    assert RARE < stats.chi2.sf(z @ z, z.size) < 1 - RARE


def assert_binomial(hits, trials, probability):
    assert stats.binomtest(int(hits), int(trials), probability).pvalue > RARE


# Tables


def test_layers_have_equal_areas_and_fill_the_curve():
    assert LAYERS == 1024
    assert EDGES[-1] == 0
    with mp.workdps(40):
        edges = [mp.mpf(edge) for edge in EDGES]
        heights = [mp.exp(-x * x / 2) for x in edges]
        base = edges[1] * heights[1] + mp.sqrt(2 * mp.pi) * mp.ncdf(-edges[1])
        areas = [edges[0] * heights[1], *(edges[i] * (heights[i + 1] - heights[i]) for i in range(1, LAYERS))]
        # An area is a difference of heights 1/1,000 apart, so it magnifies the edges' rounding that much.
        assert max(abs(area / base - 1) for area in areas) < 1000 * 2**-52


def test_heights_are_the_density_at_the_edges():
    source = (Path(__file__).parents[2] / "csrc" / "ziggurat_table.h").read_text(encoding="utf-8")
    edges, heights = np.reshape([float.fromhex(text) for text in re.findall(r"0x[\w.]+p[-+]\d+", source)], (2, -1))
    assert_same_bits(edges, EDGES)
    with mp.workdps(40):
        for x, height in zip(edges, heights, strict=True):
            assert abs(mp.exp(-(mp.mpf(x) ** 2) / 2) / height - 1) <= (1 + x * x) * 2**-53


# Known answers


def test_the_twin_gives_the_published_words():
    words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    assert list(itertools.islice(twin.xoshiro([1, 2, 3, 4]), 6)) == words
    words = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [twin.mix(1234567 + step * twin.GOLDEN) for step in (1, 2, 3)] == words


@pytest.mark.parametrize(("key", "number"), [(KEY, 0), ((0, 0, 0, 0), 1), ((2**64 - 1,) * 4, 2**64 - 1)])
def test_streams_match_the_twin(level, key, number):
    assert_same_bits(stream_normals(key, number, 8).ravel(), Stream(EDGES, key, number).normals(8 * BLOCK))


def test_a_seed_gives_its_streams_end_to_end(level):
    key = np.random.default_rng(7).integers(0, 2**64, 4, dtype=np.uint64).tolist()
    expected = Stream(EDGES, key, 0).normals(STREAM) + Stream(EDGES, key, 1).normals(1000)
    assert_same_bits(draw(7, STREAM + 1000), expected)


def aim(layer, x):
    """Words that give points in these layers, as close to x as words can; and those points."""
    across = np.clip((x / EDGES[layer] + 1) * 2**51, 0, 2**52 - 1).astype(np.uint64)
    return across << np.uint64(12) | np.asarray(layer, np.uint64), (across / 2**51 - 1) * EDGES[layer]


def real(words):
    return from_words(KEY, words)


def twinned(kind):
    stream = kind(EDGES, KEY)
    return lambda words: np.array([stream.normal(word) for word in words.ravel().tolist()])


def test_words_on_every_boundary_match_the_twin(level):
    layer = np.arange(LAYERS)[:, None]
    words, _ = aim(layer, np.hstack([EDGES[layer + 1], -EDGES[layer + 1], EDGES[layer], -EDGES[layer], 0 * layer]))
    words = np.concatenate([words - np.uint64(2**12), words, words + np.uint64(2**12)])
    assert_same_bits(real(words), twinned(Stream)(words))


def test_blocks_that_miss_every_core_match_the_twin(level):
    layer = np.arange(4 * LAYERS) % LAYERS * (np.arange(4 * LAYERS) < 3 * LAYERS)
    words, _ = aim(layer, (EDGES[layer] + EDGES[layer + 1]) / 2)
    assert_same_bits(real(words), twinned(Stream)(words))


# Wedges and tails, aimed at directly. Together they settle one draw in 230, which a test of the whole hardly sees.


def check_wedges(normals, repeats):
    """A point in a wedge is kept as often as the curve covers it, and otherwise replaced by a fresh normal."""

    def settle(layer, share):
        sign = np.resize([1, -1], np.shape(share))
        words, x = aim(layer, sign * (EDGES[layer + 1] + share * (EDGES[layer] - EDGES[layer + 1])))
        floor, ceiling, height = (np.exp(-(edge**2) / 2) for edge in (EDGES[layer], EDGES[layer + 1], x))
        out = normals(words).reshape(x.shape)
        chance = (height - floor) / (ceiling - floor)
        scores = ((out == x) - chance).sum(-1) / np.sqrt((chance * (1 - chance)).sum(-1))
        return scores, out[out != x]

    # The curve bends most in the lowest and the highest wedges.
    chosen = np.array([1, 2, 3, 100, 512, 900, LAYERS - 2, LAYERS - 1])[:, None, None]
    shares = np.broadcast_to(np.array([0.2, 0.4, 0.6, 0.8])[:, None], (len(chosen), 4, 32 * repeats))
    scores, fresh = settle(chosen, shares)
    assert_standard_normal(scores)
    assert stats.kstest(fresh, "norm").pvalue > RARE
    every = np.arange(LAYERS).clip(1)[:, None]
    assert_standard_normal(settle(every, np.random.default_rng(0).uniform(0.01, 0.99, (LAYERS, repeats)))[0])


def check_tail(normals, repeats):
    """A point past the base layer's core becomes a normal from beyond that edge, on its own side."""
    rng = np.random.default_rng(0)
    words, x = aim(0, rng.choice([-1, 1], 1024 * repeats) * rng.uniform(EDGES[1] + 1e-9, EDGES[0], 1024 * repeats))
    out = normals(words)
    assert np.array_equal(np.sign(out), np.sign(x))
    assert abs(out).min() > EDGES[1]
    assert stats.kstest(ndtr(-abs(out)) / ndtr(-EDGES[1]), "uniform").pvalue > RARE
    for far in (4.5, 5, 5.5, 6):
        assert_binomial((abs(out) > far).sum(), out.size, ndtr(-far) / ndtr(-EDGES[1]))


@pytest.mark.parametrize("check", [check_wedges, check_tail])
def test_wedges_and_tail(check):
    check(real, repeats=1024)


def test_each_point_in_a_wedge_is_settled_as_the_twin_settles_it():
    """The short series that spares most exps is least exact in the lowest wedges."""
    rng = np.random.default_rng(0)
    layer = np.r_[rng.integers(1, 4, 32 * BLOCK), rng.integers(1, LAYERS, 32 * BLOCK)]
    words, _ = aim(layer, rng.uniform(EDGES[layer + 1], EDGES[layer]) * rng.choice([-1, 1], layer.size))
    expected = map(Stream(EDGES, KEY).normal, words.ravel().tolist())
    np.testing.assert_allclose(from_words(KEY, words), list(expected), rtol=1e-15)


class KeepsEveryPoint(Stream):
    def is_under_curve(self, layer, x):
        return True


class KeepsNoPoint(Stream):
    def is_under_curve(self, layer, x):
        return False


class TakesTheChordForTheCurve(Stream):
    def is_under_curve(self, layer, x):
        return self.uniform() * (self.edges[layer] - self.edges[layer + 1]) < self.edges[layer] - abs(x)


class ReadsTheLayerBelow(Stream):
    def is_under_curve(self, layer, x):
        return super().is_under_curve(layer - 1, x)


class RetriesInTheSameLayer(Stream):
    def retry(self, layer):
        return layer, (2 * self.uniform() - 1) * self.edges[layer]


class NeverThinsTheTail(Stream):
    def tail(self, x):
        return math.copysign(self.edges[1] - math.log(self.uniform()) / self.edges[1], x)


class LosesTheTailsSign(Stream):
    def tail(self, x):
        return abs(super().tail(x))


class EndsTheTailAtFive(Stream):
    def tail(self, x):
        return min(5.0, max(-5.0, super().tail(x)))


class HasNoTail(Stream):
    def tail(self, x):
        return x


@pytest.mark.parametrize("check", [check_wedges, check_tail])
def test_the_checks_pass_a_sound_twin(check):
    check(twinned(Stream), repeats=32)


@pytest.mark.parametrize(
    ("check", "broken"),
    [
        (check_wedges, KeepsEveryPoint),
        (check_wedges, KeepsNoPoint),
        (check_wedges, TakesTheChordForTheCurve),
        (check_wedges, ReadsTheLayerBelow),
        (check_wedges, RetriesInTheSameLayer),
        (check_tail, NeverThinsTheTail),
        (check_tail, LosesTheTailsSign),
        (check_tail, EndsTheTailAtFive),
        (check_tail, HasNoTail),
    ],
)
def test_the_checks_fail_a_broken_twin(check, broken):
    with pytest.raises(AssertionError):
        check(twinned(broken), repeats=32)


# The distribution of the whole


@pytest.fixture(scope="module")
def sample():
    return draw(1, 2**23)


def test_bins_of_equal_probability(sample):
    assert RARE < stats.chisquare(np.bincount((ndtr(sample) * 4096).astype(int), minlength=4096)).pvalue < 1 - RARE


def test_bins_between_the_layers_edges(sample):
    counts, _ = np.histogram(abs(sample), [*EDGES[::-1], np.inf])
    assert stats.chisquare(counts, np.diff(2 * ndtr([*EDGES[::-1], np.inf])) * sample.size).pvalue > RARE


def test_moments(sample):
    """Hermite polynomials of a normal have mean 0 and variance n!, and are uncorrelated."""
    lower, hermite, scores = np.ones_like(sample), sample, []
    for n in range(1, 7):
        scores.append(hermite.sum() / math.sqrt(sample.size * math.factorial(n)))
        lower, hermite = hermite, sample * hermite - n * lower
    assert_standard_normal(scores)


def test_tails_beyond_four_and_five_deviations():
    sampler, room, rounds = Ziggurat(2), np.empty(2**16), 2**12
    far = np.concatenate([room[abs(sampler.standard_normal(out=room)) > 4] for _ in range(rounds)])
    for side, limit in itertools.product((1, -1), (4, 4.5, 5)):
        assert_binomial((side * far > limit).sum(), rounds * room.size, ndtr(-limit))
    assert stats.kstest(ndtr(-abs(far)) / ndtr(-4), "uniform").pvalue > RARE


# Independence


def assert_uncorrelated(rows):
    """No two rows are correlated, and neither are their squares."""
    for values in (rows, np.square(rows)):
        assert_standard_normal(np.corrcoef(values)[np.triu_indices(len(rows), 1)] * math.sqrt(len(rows[0])))


def test_lanes_are_uncorrelated_with_each_other_and_with_their_next_turn(sample):
    assert_uncorrelated(sample.reshape(-1, 2 * LANES).T)


def test_blocks_are_uncorrelated(sample):
    assert_uncorrelated(sample.reshape(-1, STREAM_BLOCKS, BLOCK).swapaxes(0, 1).reshape(STREAM_BLOCKS, -1))


def test_streams_are_uncorrelated(sample):
    assert_uncorrelated(sample.reshape(-1, STREAM)[:64])


def test_the_first_numbers_of_neighbouring_streams_and_keys_are_independent():
    for normals in (lambda i: stream_normals((0, 0, 0, 0), i, 1), lambda i: stream_normals((i, 0, 0, 0), 0, 1)):
        first = np.array([normals(i)[0, :LANES] for i in range(2**14)])
        assert_uncorrelated(first.reshape(-1, 2 * LANES).T)
        assert stats.kstest(first.ravel(), "norm").pvalue > RARE


def test_spawned_samplers_and_neighbouring_seeds_are_uncorrelated():
    parent = Ziggurat(3)
    children = parent.spawn(8) + parent.spawn(8)
    samplers = [parent, *children, *children[0].spawn(4), *children[1].spawn(4), *map(Ziggurat, range(4, 12))]
    assert_uncorrelated([sampler.standard_normal(2**15) for sampler in samplers])


def test_no_number_repeats(sample):
    assert np.unique(sample[: 2**21]).size == 2**21


# One seed, one sequence


def test_every_instruction_set_gives_the_same_bits(lower_level):
    ours = draw(4, 10**6)
    lower_level()
    assert_same_bits(ours, draw(4, 10**6))


@pytest.mark.parametrize("workers", [2, 3, -1])
def test_workers_change_nothing(sample, workers):
    sampler = Ziggurat(1)
    parts = [sampler.standard_normal(count, workers=workers) for count in (77, MANY, 77)]
    assert_same_bits(np.concatenate(parts), sample[: MANY + 154])


def test_a_progress_bar_changes_nothing(sample):
    assert_same_bits(Ziggurat(1).standard_normal(1000, progress=True), sample[:1000])


@pytest.mark.parametrize("seed", range(5))
def test_calls_may_be_split_anywhere(sample, seed):
    sizes = [None, 0, 1, 7, BLOCK - 1, BLOCK, BLOCK + 1, (3, 5), STREAM - 1, STREAM, STREAM + 1]
    sampler, picks = Ziggurat(1), np.random.default_rng(seed).integers(len(sizes), size=100)
    drawn = np.concatenate([np.ravel(sampler.standard_normal(sizes[pick])) for pick in picks])
    assert_same_bits(drawn, sample[: drawn.size])


def test_rng_is_whatever_numpy_takes():
    for rng in (np.int32(5), np.random.SeedSequence(5), np.random.PCG64(5), np.random.default_rng(5)):
        assert_same_bits(draw(rng, 9), draw(5, 9))
    generator = np.random.default_rng(5)
    assert draw(generator, None) != draw(generator, None)
    assert draw(None, None) != draw(None, None)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda sampler: pickle.loads(pickle.dumps(sampler))])
def test_a_copy_carries_on_from_the_same_place(sample, clone):
    sampler = Ziggurat(1)
    sampler.standard_normal(STREAM + 700)
    sampler.spawn(2)
    for each in (clone(sampler), sampler):
        assert_same_bits(each.standard_normal(900), sample[STREAM + 700 : STREAM + 1600])
        assert each.spawn(1)[0].standard_normal() == Ziggurat(1).spawn(3)[2].standard_normal()


def test_threads_that_share_a_sampler_share_out_its_sequence(sample):
    sampler = Ziggurat(1)
    with ThreadPoolExecutor(4) as pool:
        drawn = np.hstack(list(pool.map(sampler.standard_normal, [None, 3, 700, 5000] * 100 + [MANY])))
    assert_same_bits(np.sort(drawn), np.sort(sample[: drawn.size]))


@pytest.mark.posix
def test_a_forked_child_carries_on():
    code = f"""
import os, signal, lambertprice as lp
sampler = lp.Ziggurat(0)
sampler.standard_normal({MANY}, workers=2)
child = os.fork()
signal.alarm(100)
os.write(1, b"%r " % float(sampler.standard_normal({MANY}, workers=2)[-1]))
if child:
    os.wait()
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert [float(text) for text in printed.split()] == [draw(0, 2 * MANY)[-1]] * 2


@pytest.mark.posix
def test_a_child_may_be_forked_while_another_thread_draws():
    code = """
import os, signal, threading, numpy as np, lambertprice as lp
sampler, room, started = lp.Ziggurat(0), np.empty(2**20), threading.Event()
def draw_for_ever():
    while True:
        sampler.standard_normal(out=room)
        started.set()
threading.Thread(target=draw_for_ever, daemon=True).start()
started.wait()
if not os.fork():
    signal.alarm(30)
    sampler.standard_normal()
    os._exit(0)
os._exit(os.wait()[1] != 0)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


# Shapes and bad input


@pytest.mark.parametrize(
    ("size", "shape"), [(5, (5,)), (1e3, (1000,)), (0, (0,)), ((), ()), ([2, 0], (2, 0)), (np.array([2, 3]), (2, 3))]
)
def test_size(sample, size, shape):
    drawn = draw(1, size)
    assert (drawn.shape, drawn.dtype) == (shape, np.float64)
    assert_same_bits(drawn.ravel(), sample[: drawn.size])


def test_no_size_gives_a_float():
    assert type(draw(1, None)) is float


@pytest.mark.parametrize(
    "view",
    [
        lambda room: room[1:1201],
        lambda room: room[:1200].reshape(30, 40),
        lambda room: room[:1200].reshape(30, 40).T,
        lambda room: room[::3],
        lambda room: room[1200:0:-1],
        lambda room: room[5:6].reshape(()),
        lambda room: room[:0],
    ],
    ids=["slice", "matrix", "fortran", "strided", "reversed", "scalar", "empty"],
)
def test_out_is_filled_in_c_order_and_nothing_around_it(sample, view):
    room, sampler = np.zeros(2000), Ziggurat(1)
    out = view(room)
    assert sampler.standard_normal(out=out) is out
    assert_same_bits(out.flatten(), sample[: out.size])
    assert np.count_nonzero(room) == out.size
    assert_same_bits(sampler.standard_normal(out.shape, out=out).flatten(), sample[out.size : 2 * out.size])


def test_out_may_be_unaligned_or_mapped(sample, tmp_path):
    unaligned = np.zeros(8 * 600 + 1, np.uint8)[1:].view(np.float64)
    for out in (unaligned, np.memmap(tmp_path / "normals", np.float64, "w+", shape=600)):
        Ziggurat(1).standard_normal(out=out)
        assert np.array_equal(out, sample[:600])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"size": -1}, ValueError, "size must be at least 0, got -1"),
        ({"size": (2, 1.5)}, ValueError, "size must be a whole number, got 1.5"),
        ({"size": math.nan}, ValueError, "size must be a whole number, got nan"),
        ({"size": "3"}, TypeError, "size must be a whole number, got '3'"),
        ({"size": True}, TypeError, "size must be a whole number, got True"),
        ({"size": 10**15}, MemoryError, "size=1000000000000000 would need"),
        ({"size": 3, "out": np.zeros(4)}, ValueError, r"size must match out's shape \(4,\), got 3"),
        ({"out": np.zeros(4, np.float32)}, TypeError, "out must be a float64 array, got float32"),
        ({"out": np.zeros(4, np.dtype(float).newbyteorder())}, TypeError, "out must be a float64 array, got [<>]f8"),
        ({"out": [0.0]}, TypeError, "out must be a float64 array, got list"),
        ({"out": np.broadcast_to(0.0, 4)}, ValueError, "out must be writable"),
        ({"size": 3, "workers": 0}, ValueError, "workers must be at least 1"),
    ],
)
def test_bad_arguments_are_named_and_use_up_no_numbers(sample, arguments, error, message):
    sampler = Ziggurat(1)
    with pytest.raises(error, match=message):
        sampler.standard_normal(**arguments)
    assert sampler.standard_normal() == sample[0]


@pytest.mark.parametrize(("rng", "error"), [(-1, ValueError), (1.5, TypeError), ("seed", TypeError)])
def test_a_bad_seed_is_named(rng, error):
    with pytest.raises(error, match=f"rng must be a seed or a numpy.random.Generator, got {rng!r}"):
        Ziggurat(rng)


@pytest.mark.parametrize("n", [-1, 2.5, 10**7])
def test_a_bad_number_of_children_is_named(n):
    with pytest.raises(ValueError, match="n must be"):
        Ziggurat(0).spawn(n)
