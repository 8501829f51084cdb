import jax
import numpy as np
import pytest

import epijax
from epijax.trend import gaussian, queue
from epijax.trend.noise import GaussianProblem
from epijax.trend.queue import Call, carry_out
from epijax.trend.search import estimate, target
from epijax.trend.search.estimate import Search

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plan(observations):
    def planned(waves, seed=0, criterion="schwarz"):
        facts = {"first_date": "2021-01-01", "days": 99, "priors": {}, "late": None}
        problem = GaussianProblem(observations, facts, {"effort": 1, "criterion": criterion})
        return Search(problem, np.random.default_rng(seed)).estimate(waves)

    return planned


@pytest.fixture(scope="module")
def calls():
    return []


@pytest.fixture(scope="module")
def found(plan, calls):
    answers = queue._answers
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(queue, "_answers", lambda batch, *rest: calls.extend(batch) or answers(batch, *rest))
        return carry_out([plan(waves) for waves in (2, 1, 3)], 1)


def test_sampling_goes_on_while_r_hat_passes_but_the_draws_are_too_few(plan, found, monkeypatch):
    real = estimate.diagnose

    def too_few_at_first(daily):
        is_new = real(daily).ess != found[0].convergence.ess
        return real(daily) if is_new else real(daily)._replace(ess=50.0)

    monkeypatch.setattr(estimate, "diagnose", too_few_at_first)
    assert carry_out([plan(2)], 1)[0].convergence.status == "ok"


def test_simulated_waves_and_regimes_are_fitted_back(found, observations, truth):
    two, days = found[0], np.arange(99.0)
    assert two.convergence.status == "ok"
    flat = {name: values.reshape(1024, *values.shape[2:]) for name, values in two.sites.items()}
    daily = observations.total * gaussian.daily(flat, days)
    lower, upper = np.quantile(daily, [0.005, 0.995], axis=0)
    assert ((lower < truth.daily(days)) & (truth.daily(days) < upper)).mean() > 0.9
    assert (upper - lower).mean() < 15
    np.testing.assert_allclose(observations.total * np.median(flat["sigma"], axis=0), [4, 30], rtol=0.3)
    np.testing.assert_allclose(observations.total * two.mode["sigma"], [4, 30], rtol=0.3)
    assert two.noisy[60:90].mean() > 0.85
    assert two.noisy[:50].mean() < 0.1


def test_the_evidence_prefers_the_true_number_of_waves(found):
    two, one, three = (estimate.log_evidence for estimate in found)
    assert two > three > one


def test_another_number_of_waves_needs_no_other_sampler(found, calls):
    signatures = {(call.program, str(jax.tree.map(jax.typeof, call.arguments))) for call in calls}
    assert len(signatures) == len({call.program for call in calls}) == 1


def test_an_estimate_depends_on_its_seed_and_not_on_its_company(found, plan):
    alone, other = carry_out([plan(1), plan(1, seed=1)], 1)
    np.testing.assert_array_equal(alone.log_likelihoods, found[1].log_likelihoods)
    assert (alone.log_likelihoods != other.log_likelihoods).all()


@pytest.mark.parametrize("criterion", ["schwarz", "evidence"])
def test_the_number_of_waves_is_chosen(plan, criterion):
    (chosen,) = carry_out([plan(None, criterion=criterion)], 1)
    assert chosen.sites["a"].shape[2] == max(chosen.scores, key=chosen.scores.get) == 2
    assert set(chosen.scores) == {1, 2, 3}


def test_the_programs_export_for_cuda_vmapped_over_locations(found, calls):
    waves, _, *rest = calls[0].arguments
    by_program = {
        target.log_likelihood: calls[0].arguments,
        target.likelihood_slopes: (waves[:, :2], rest[0], np.float32(1), *rest[1:]),
    }
    for program, arguments in by_program.items():
        three = jax.tree.map(lambda part: np.stack([part] * 3), arguments)
        exported = jax.export.export(queue.compiled(program, True), platforms=["cuda"])(*three)
        assert all(result.shape[0] == 3 for result in exported.out_avals)
        assert "lapack" not in exported.mlir_module()
        assert "callback" not in exported.mlir_module()


def test_plans_that_need_more_work_are_queued_again_and_a_failure_costs_no_other():
    def halve(number):
        return number / 2

    def halvings(number):
        count = 0
        while number > 1:
            number, count = (yield Call(halve, (number,))), count + 1
            if number == 5:
                raise FloatingPointError("five")
        return count

    for batch_size in (1, 3):
        *counts, failure = carry_out([halvings(np.float64(number)) for number in (64, 2, 1, 9, 20)], batch_size)
        assert counts == [6, 1, 0, 4]
        assert str(failure) == "five"


@pytest.mark.slow
def test_italy_reaches_the_best_known_fit(real_data):
    deaths = epijax.read("jhu", locations=["Italy"], end="2021-02-02")
    fit = epijax.trend.fit(deaths, noise="gaussian", waves=3, progress=False)
    (row,) = fit.summary.itertuples()
    assert row.status == "ok"
    assert row.log_likelihood > 2195
    # In many draws its first wave opens after day 0.
    assert epijax.wedges.fit(fit, progress=False).summary["status"].item() == "ok"
