import jax
import numpy as np
from scipy import stats

from epijax.inference.streams import Stream


def test_numbers_are_splitmix64s():
    # The first outputs of the reference generator from a state of 0.
    published = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], float)
    np.testing.assert_allclose(Stream(np.uint64(0), np.array(0)).uniform(4)[1:], published / 2**64, atol=1e-7)


def test_calls_and_steps_are_independent_and_normal():
    def two(step):
        stream = Stream(np.uint64(12345), step)
        return stream.normal(20_000), stream.normal(20_000)

    drawn = np.concatenate(jax.jit(jax.vmap(two))(np.arange(3)))
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(drawn) - np.eye(6)).max() < 0.03
