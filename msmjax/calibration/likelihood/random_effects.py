"""A normal random effect for each row, integrated out: in closed form where there is one, and
otherwise by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994).

The effects act on the link scale: the logit of a share, or the logarithm of anything else. Every
function takes arrays by row, of the model's value there and the effects' standard deviation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from jaxtyping import Array

from msmjax.calibration.likelihood.distributions import BINOMIAL, NORMAL, Term
from msmjax.native.elementwise import elementwise

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_NEWTON_STEPS = 4
_TINY = 1e-12


class Marginal(NamedTuple):
    """Rows' likelihoods and residuals, with their effects integrated out."""

    kernel: Array  # the log-likelihood, without its constant
    residual: Array  # near a standard normal, if the model is right
    variance: Array  # of the row on the link scale, roughly, with its effect


def _kernel(terms: Term, link: Array) -> tuple[Array, Array, Array]:
    """A row's log-likelihood given its effect, with its slope and Fisher information."""
    is_binomial, is_normal = terms.kind == BINOMIAL, terms.kind == NORMAL
    level = jnp.exp(jnp.minimum(link, 80))
    share = level / (1 + level)
    expected = terms.trials * jnp.where(is_binomial, share, level)
    counted = terms.events * link - terms.trials * jnp.where(is_binomial, jnp.log(1 + level), level)
    information = expected / jnp.where(is_binomial, 1 + level, 1)
    gap, stretch = (jnp.where(is_normal, terms.low, 0) - level) / terms.width, level / terms.width
    return (
        jnp.where(is_normal, -(gap**2) / 2, counted),
        jnp.where(is_normal, gap * stretch, terms.events - expected),
        jnp.where(is_normal, stretch**2, information),
    )


def _observed(terms: Term, padding: float) -> Array:
    """The row's own value on the link scale, with `padding` added to each count."""
    others = jnp.where(terms.kind == BINOMIAL, terms.trials - terms.events + padding, terms.trials)
    counted = (terms.events + padding) / jnp.maximum(others, _TINY)
    return jnp.log(
        jnp.where(terms.kind == NORMAL, jnp.maximum(terms.low, padding * terms.width), counted)
    )


def on_link_scale(terms: Term) -> tuple[Array, Array]:
    """Roughly where each row lies on the link scale, and its precision there."""
    observed = _observed(terms, 0.5)
    return observed, jnp.maximum(_kernel(terms, observed)[2], _TINY)


@elementwise
def by_quadrature(terms: Term, link: Array, spread: Array) -> Marginal:
    """Counts, and estimates that are normal on their natural scale, by Gauss-Hermite quadrature
    around each effect's most likely value."""
    start, own = on_link_scale(terms)
    # The nodes are only a means to the integral, so they need no gradient.
    centre, scale = jax.lax.stop_gradient((link, spread))
    effect = scale * own * (start - centre) / (scale**2 * own + 1)  # in standard deviations

    def improve(number: int, found: tuple[Array, Array]) -> tuple[Array, Array]:
        _, slope, information = _kernel(terms, centre + scale * found[0])
        precision = scale**2 * information + 1
        step = (scale * slope - found[0]) / precision
        return found[0] + step / jnp.maximum(1, abs(scale * step) / 2), precision

    # A loop also keeps XLA from repeating these steps for every node.
    effect, precision = jax.lax.fori_loop(0, _NEWTON_STEPS, improve, (effect, effect))

    def height(node: float) -> Array:
        standard = effect + node / jnp.sqrt(precision)
        return _kernel(terms, link + spread * standard)[0] - standard**2 / 2

    # Summed node by node against the middle one, so that no array has an axis of nodes.
    peak, shares = height(0.0), _WEIGHTS / _WEIGHTS.sum()
    total = sum(
        share * (jnp.exp(jnp.minimum(height(node) - peak + node**2 / 2, 500)) if node else 1.0)
        for node, share in zip(_NODES.round(15), shares, strict=True)
    )
    exact = _observed(terms, _TINY)
    deviance = 2 * (_kernel(terms, exact)[0] - peak)
    return Marginal(
        peak + jnp.log(total / jnp.sqrt(precision)),
        jnp.sign(link - exact) * jnp.sqrt(jnp.maximum(deviance, 0)),
        1 / own + spread**2,
    )


def of_estimates(terms: Term, link: Array, spread: Array) -> Marginal:
    """Estimates that are normal on the link scale, whose variances simply add."""
    variance = terms.width**2 + spread**2
    residual = (link - terms.low) / jnp.sqrt(variance)
    return Marginal(jnp.log(terms.width**2 / variance) / 2 - residual**2 / 2, residual, variance)


def of_ranges(limits: Array, soft_bounds: Array, link: Array, spread: Array) -> Marginal:
    """A flat top between two half-normal soft bounds, convolved with the effect. `limits` and
    `soft_bounds` have a row for each end, on the link scale. The residual is the distance
    outside."""
    spread = jnp.maximum(spread, 1e-4)
    past, totals = jnp.stack([limits[0] - link, link - limits[1]]), jnp.hypot(soft_bounds, spread)
    beside = (
        jnp.log(soft_bounds / totals)
        - (past / totals) ** 2 / 2
        + log_ndtr(past * soft_bounds / totals / spread)
    )
    # Measured from the nearer end, so that the difference never cancels.
    near, far = log_ndtr(-past.max(axis=0) / spread), log_ndtr(past.min(axis=0) / spread)
    inside = near + jnp.log1p(-jnp.exp(jnp.minimum(far - near, -_TINY)))
    outside = jnp.maximum(past, 0) / totals
    return Marginal(
        logsumexp(jnp.concatenate([beside, inside[None]]), axis=0),
        outside[1] - outside[0],
        jnp.ones_like(link),
    )
