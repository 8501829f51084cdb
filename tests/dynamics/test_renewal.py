import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijax
from epijax.dynamics import renewal


@pytest.mark.parametrize(("mean", "sd"), [(2.6, 1.5), (5, 0.3), (14, 9), (4, 4)])
@pytest.mark.parametrize("same_day", [True, False])
def test_a_gamma_keeps_its_mean(mean, sd, same_day):
    chances = renewal.daily_probabilities((mean, sd), same_day=same_day)
    assert chances.sum() == pytest.approx(1)
    assert renewal.mean_days(chances) == pytest.approx(mean, rel=0.01)
    assert same_day or chances[0] == 0


def test_each_value_is_shared_between_its_two_days():
    law = stats.gamma((6 / 2) ** 2, scale=4 / 6)
    shared = [
        integrate.quad(lambda x, day=day: law.pdf(x) * (1 - abs(x - day)), day - 1, day + 1)[0] for day in range(12)
    ]
    np.testing.assert_allclose(renewal.daily_probabilities("6, 2")[:12], shared, atol=2e-4)


def test_a_file_may_skip_days_and_have_them_in_any_order(tmp_path):
    (tmp_path / "delay.csv").write_text("Day,PMF\n3,0.5\n1,0.5\n9,0\n")
    assert renewal.daily_probabilities(tmp_path / "delay.csv").tolist() == [0, 0.5, 0, 0.5]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (5, "Give MEAN,SD"),
        ("missing.csv", "nor a file"),
        ((0.5, 1), "above 1"),
        ((5, 0), "standard deviation"),
        ((200, 150), "Give it in days"),
        ([0.2, 0.5, 0.3], "day 0 a chance of 0.2"),
        ([0, 50, 50], "adds up to 100"),
        ([0, 1.5, -0.5], "negative"),
        (pd.DataFrame({"day": [1, 1], "pmf": [0.5, 0.5]}), "each given once"),
        (pd.DataFrame({"lag": [1], "p": [1]}), "Give it day and pmf"),
    ],
)
def test_a_bad_interval_is_named(given, message):
    with pytest.raises(epijax.InputError, match=message):
        renewal.daily_probabilities(given, "generation interval", same_day=False)


def test_steady_growth_gives_the_euler_lotka_number():
    generation = renewal.daily_probabilities((5, 2), same_day=False)
    rows = renewal.stretched(generation, np.array([1.0, 1.3]))
    np.testing.assert_allclose(rows @ np.arange(rows.shape[1]), [5, 6.5], rtol=0.01)
    found = renewal.reproduction_number(np.tile(np.exp(0.1 * np.arange(60)), (2, 1)), rows)
    np.testing.assert_allclose(found[:, -1], 1 / (rows @ np.exp(-0.1 * np.arange(rows.shape[1]))))
    assert np.isnan(found[:, 0]).all()


@pytest.mark.parametrize("length", [1, 7, 16])
def test_blocks_give_the_convolution(length):
    rng = np.random.default_rng(length)
    daily, chances = rng.random(50), rng.dirichlet(np.ones(length))
    np.testing.assert_allclose(
        renewal.delayed(daily, renewal.delay_blocks(chances, 16)), np.convolve(daily, chances)[:50]
    )


def test_luck_is_as_wide_as_a_fortnights_poisson_total_on_every_day():
    rng = np.random.default_rng(0)
    factors = renewal.luck_factors(np.full((4000, 40), 30.0), rng.standard_normal((4000, 4)))
    totals = rng.poisson(30, (4000, 14)).sum(axis=1)
    np.testing.assert_allclose(np.log(factors).std(axis=0), np.log(totals).std(), rtol=0.05)
    assert abs(np.corrcoef(factors[:, 3], factors[:, 31])[0, 1]) < 0.05
