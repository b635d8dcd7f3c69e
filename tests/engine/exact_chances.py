"""Each level's chance of the largest draw, from SciPy's own densities and distribution functions.

The line is cut into short stretches around every level, so that no feature of any level can be missed.
"""

import itertools
from fractions import Fraction

import numpy as np
from scipy import special, stats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _integrated(cuts, density_and_share):
    cuts = np.unique(cuts)
    half = np.diff(cuts)[:, None] / 2
    density, below = density_and_share((cuts[:-1, None] + half * (_NODES + 1)).ravel())
    others = [np.delete(below, level, axis=0).prod(axis=0) for level in range(len(below))]
    return (density * others) @ (half * _WEIGHTS).ravel()


def of_beta(a, b):
    """On the logit scale. Above one half, x is held as 1 - x, which doesn't round to 1."""
    a, b = np.array(a, float)[:, None], np.array(b, float)[:, None]

    def density_and_share(z):
        x, mirrored = special.expit(-np.abs(z)), z > 0
        first, second = np.where(mirrored, b, a), np.where(mirrored, a, b)
        share = special.betainc(first, second, x)
        return stats.beta.pdf(x, first, second) * x * (1 - x), np.where(mirrored, 1 - share, share)

    steps = np.concatenate([np.arange(1.0, 10), 1.4 ** np.arange(7, 19)])
    near = np.log(a / b) + np.minimum(np.sqrt(1 / a + 1 / b), 1) * np.concatenate([-steps, [0], steps])
    return _integrated(near, density_and_share)


def of_normal(mu, sigma):
    """Each level on its own standard scale, where no other level's size can round it away."""
    mu, sigma = np.array(mu, float)[:, None], np.array(sigma, float)[:, None]
    found = []
    for level in range(len(mu)):
        centres, widths = (mu - mu[level]) / sigma[level], sigma / sigma[level]

        def density_and_share(z, centres=centres, widths=widths):
            return stats.norm.pdf(z), special.ndtr((z - centres) / widths)

        cuts = (centres + widths * np.arange(-9, 10)).clip(-9, 9)
        found.append(_integrated(cuts, density_and_share)[level])
    return np.array(found)


def of_uniform(low, high):
    """In exact arithmetic: between two bounds, the integrand is a polynomial."""
    arms = [(Fraction(a), Fraction(b)) for a, b in zip(low, high, strict=True)]
    floor, found = max(a for a, _ in arms), [0] * len(arms)
    for start, stop in itertools.pairwise(sorted({floor, *(b for _, b in arms if b > floor)})):
        running = {level: (a, b) for level, (a, b) in enumerate(arms) if b >= stop}
        for level, (a, b) in running.items():
            terms = np.array([1 / (b - a)])
            for c, d in (bounds for other, bounds in running.items() if other != level):
                terms = np.convolve(terms, np.array([-c / (d - c), 1 / (d - c)]))
            found[level] += sum(x * (stop**k - start**k) / k for k, x in enumerate(terms, 1))
    return [float(x) for x in found]
