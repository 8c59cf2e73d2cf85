"""The whole sampler in plain Python, one number at a time. Only the layers' edges are given to it."""

import itertools
import math

BLOCK, LANES, STREAM_BLOCKS = 512, 16, 64
GOLDEN, MASK = 0x9E3779B97F4A7C15, 2**64 - 1


def mix(x):
    """SplitMix64's output for the state x."""
    x &= MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def rotate(x, k):
    return (x << k | x >> 64 - k) & MASK


def xoshiro(state):
    """The words of xoshiro256++."""
    a, b, c, d = state
    while True:
        yield rotate(a + d & MASK, 23) + a & MASK
        a, b, c, d = a ^ b ^ d, a ^ b ^ c, a ^ c ^ b << 17 & MASK, rotate(b ^ d, 45)


def in_turn(states):
    """The words of several generators that take turns."""
    return itertools.chain.from_iterable(zip(*map(xoshiro, states), strict=True))


def density(x):
    return math.exp(-x * x / 2)


class Stream:
    def __init__(self, edges, key, number=0):
        seeds = [mix(key[k] + mix(key[(k + 1) % 4] ^ mix(number + (k + 1) * GOLDEN))) for k in range(4)]
        spare, *lanes = ([mix(seed + j * GOLDEN) for seed in seeds] for j in range(LANES + 1))
        self.edges, self.spare, self.words = [float(edge) for edge in edges], xoshiro(spare), in_turn(lanes)

    def uniform(self):
        return ((next(self.spare) >> 12) + 0.5) / 2**52

    def point(self, word, offset=0.0):
        """A word's layer, and its place across that layer."""
        layer = word % (len(self.edges) - 1)
        return layer, (((word >> 12) + offset) / 2**51 - 1) * self.edges[layer]

    def is_under_curve(self, layer, x):
        floor, ceiling = density(self.edges[layer]), density(self.edges[layer + 1])
        return floor + self.uniform() * (ceiling - floor) < density(x)

    def tail(self, x):
        while True:
            beyond = -math.log(self.uniform()) / self.edges[1]
            if -math.log(self.uniform()) > beyond * beyond / 2:
                return math.copysign(self.edges[1] + beyond, x)

    def retry(self, layer):
        return self.point(next(self.spare), offset=0.5)

    def normal(self, word):
        layer, x = self.point(word)
        while abs(x) >= self.edges[layer + 1]:
            if layer == 0:
                return self.tail(x)
            if self.is_under_curve(layer, x):
                break
            layer, x = self.retry(layer)
        return x

    def normals(self, count):
        return [self.normal(word) for word in itertools.islice(self.words, count)]
