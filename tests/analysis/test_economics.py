"""ICERs, EVPI and EVPPI against published worked examples, and the search for packages."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from msmjax.analysis.economics import icer
from msmjax.analysis.economics.evppi import evppi
from msmjax.analysis.economics.net_benefit import Options
from msmjax.analysis.scenarios.package_search import all_packages, search_packages

STATUS = {"ND": icer.EFFICIENT, "ED": icer.EXTENDED, "D": icer.DOMINATED}
# From the vignette "Basic Cost Effectiveness Analysis" of the R package dampack (Alarid-Escudero,
# Enns and Knowlton): cost, effect, and the ICER and status that it prints.
HIV_SCREENING = {  # after Paltiel et al. 2006
    "status quo": (26000, 277.25 / 12, np.nan, "ND"),
    "one time": (27000, 277.57 / 12, 37500.00, "ND"),
    "5yr": (28020, 277.78 / 12, 58285.71, "ND"),
    "3yr": (28440, 277.83 / 12, 100800.00, "ND"),
    "annual": (29440, 277.76 / 12, np.nan, "D"),
}
C_DIFFICILE = {
    "s3": (57336.0059897, 12.9399639202, np.nan, "ND"),
    "s4": (57887.4815493, 12.9970657154, np.nan, "D"),
    "s13": (58018.6252420, 13.0650412388, np.nan, "D"),
    "s20": (58634.2026441, 13.1100568868, np.nan, "D"),
    "s27": (57541.2526374, 13.0140640696, 2769.8547, "ND"),
    "s31": (57934.0743411, 13.0966257932, 5056.2216, "ND"),
    "s33": (57642.2587508, 13.0389116322, 4065.0311, "ND"),
    "s37": (58081.7947984, 13.1029711157, np.nan, "D"),
    "s39": (57814.6470920, 13.0462790163, np.nan, "ED"),
    "s43": (58072.1137208, 13.1128576691, 8504.2161, "ND"),
    "s44": (58665.7823045, 13.1283328397, 38362.6520, "ND"),
}


@pytest.mark.parametrize("example", [HIV_SCREENING, C_DIFFICILE], ids=["hiv", "c-difficile"])
def test_icers_and_dominance_agree_with_dampack(example):
    cost, effect, ratios, status = zip(*example.values(), strict=True)
    options = Options(list(example), np.array([effect]), np.array([cost]))
    found = pd.DataFrame(icer.frontier(options)).set_index("scenario").loc[list(example)]
    np.testing.assert_allclose(found.ratio, ratios, rtol=1e-6)
    assert found.verdict.tolist() == [STATUS[each] for each in status]


def test_evpi_and_evppi_agree_with_the_vignette_of_voi():
    """Its figures for the parameters come from 10,000 draws, with an error of about 0.005."""
    known = np.random.default_rng(0).normal([1, 0], [1, 2], (1, 50_000, 2))
    benefits = np.stack([0 * known[..., 0], known[..., 0] - known[..., 1]], axis=-1)
    found = [evppi(each, benefits) for each in (None, known[..., :1], known[..., 1:])]
    assert found == pytest.approx([0.4798107, 0.08210074, 0.39029827], abs=0.015)


def brennan_model(count, seed):
    """The first case study of Brennan et al. 2007: its 19 parameters, and two net benefits."""
    means = [1000, 0.1, 5.2, 400, 0.7, 0.3, 3, 0.25, -0.1, 0.5]
    means += [1500, 0.08, 6.1, 0.8, 0.3, 3, 0.2, -0.1, 0.5]
    sds = [1, 0.02, 1, 200, 0.1, 0.1, 0.5, 0.1, 0.02, 0.2]
    sds += [1, 0.02, 1, 0.1, 0.05, 1, 0.05, 0.02, 0.2]
    correlation = np.zeros((19, 19))
    correlation[np.ix_(*[[4, 6, 13, 15]] * 2)] = 0.6
    np.fill_diagonal(correlation, 1)
    # The default factor is not unique for this matrix, so each processor would get its own sample.
    normal = np.random.default_rng(seed).multivariate_normal(
        np.zeros(19), correlation, count, method="cholesky"
    )
    x = dict(enumerate((means + sds * normal).T, 1))
    first = 1e4 * (x[5] * x[6] * x[7] + x[8] * x[9] * x[10]) - x[1] - x[2] * x[3] * x[4]
    second = 1e4 * (x[14] * x[15] * x[16] + x[17] * x[18] * x[19]) - x[11] - x[12] * x[13] * x[4]
    return x, np.column_stack([first, second])[None]


@pytest.mark.parametrize(
    ("learned", "published"), [((), 1047), ((5, 14), 248), ((5, 6, 14, 15), 841), ((7, 16), 538)]
)
def test_evppi_agrees_with_multilevel_monte_carlo_on_the_brennan_model(learned, published):
    """The figures are from section 4.2 of the preprint of Giles and Goda (2018)."""
    x, benefits = brennan_model(50_000, 0)
    known = np.column_stack([x[k] for k in learned])[None] if learned else None
    assert evppi(known, benefits) == pytest.approx(published, rel=0.05)


def test_packages_are_listed_smallest_first_until_there_are_too_many():
    compatible = np.ones((7, 7), bool)
    assert all_packages(compatible) is None
    compatible[:3, :3] = False
    every = (package for size in range(2, 8) for package in combinations(range(7), size))
    assert all_packages(compatible) == [each for each in every if each[1] >= 3]


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_nearly_all_the_net_benefit_of_trying_everything(seed):
    """Effects multiply and so overlap, and what is averted saves money."""
    rng, count = np.random.default_rng(seed), 11
    effect, price = rng.uniform(0.03, 0.4, count), rng.lognormal(0, 1, count)
    compatible = np.ones((count, count), bool)
    compatible[:2, :2] = False

    def outcomes(packages):
        averted = {each: 1 - np.prod(1 - effect[list(each)]) for each in packages}
        return {k: np.array([v, price[list(k)].sum() - 2 * v]) for k, v in averted.items()}

    every = (each for size in range(count + 1) for each in combinations(range(count), size))
    truth = outcomes([each for each in every if each[:2] != (0, 1)])
    singles, solved = outcomes([(k,) for k in range(count)]), []

    def solve(packages):
        solved.extend(packages)
        return outcomes(packages)

    search_packages(compatible, singles, solve, [range(count)])
    assert len(set(solved)) == len(solved) < len(truth) / 10 and set(solved) < set(truth)
    for threshold in np.geomspace(1, 1000, 30):
        benefit = {package: each @ [threshold, -1] for package, each in truth.items()}
        found = max(benefit[package] for package in [(), *singles, *solved])
        assert found >= 0.99 * max(benefit.values())
