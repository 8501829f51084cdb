import jax
import numpy as np
import pytest

from epijax.inference.nested.gaussian import Point, factorise, information_of, inverse_root

GROUP_OF = np.array([0, 0, 1, 2, 2, 1])
SHAPE = Point(np.zeros((6, 2)), np.zeros((3, 3)), np.zeros(4))
COUNT = len(SHAPE.flat())


def stacked(matrix):
    return Point(*map(np.stack, zip(*map(SHAPE.like, matrix), strict=True)))


def dense(points):
    return np.hstack([part.reshape(len(part), -1) for part in points])


@pytest.fixture(scope="module")
def problem():
    """A Gaussian, and its precision written out in full."""
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(6, 12, 9))
    information = slopes.mT @ slopes
    prior = Point(*(np.eye(width) + 0.3 for width in (2, 3, 4)))
    index, precision = SHAPE.like(np.arange(COUNT)), np.zeros((COUNT, COUNT))
    columns = [np.concatenate([index.unit[j], index.group[g], index.common]) for j, g in enumerate(GROUP_OF)]
    for own, block in zip(columns, information, strict=True):
        precision[np.ix_(own, own)] += block
    for members, block in zip(index, prior, strict=True):
        for own in np.atleast_2d(members):
            precision[np.ix_(own, own)] += block
    information = information_of(slopes.__getitem__, GROUP_OF, 2)
    return factorise(information, GROUP_OF, prior), precision, columns


def test_the_nested_arrow_is_the_dense_inverse(problem):
    gaussian, precision, columns = problem
    root, covariance = dense(gaussian.displacement(stacked(np.eye(COUNT)))), np.linalg.inv(precision)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-12)
    np.testing.assert_allclose(dense(gaussian.covariance_with(stacked(np.eye(COUNT)))), covariance, atol=1e-12)
    assert gaussian.log_volume() == pytest.approx(np.linalg.slogdet(covariance)[1] / 2)
    own = gaussian.doubt(np.tile(np.eye(9), (6, 1, 1)))[4]
    np.testing.assert_allclose(own @ own.T, covariance[np.ix_(columns[4], columns[4])], atol=1e-12)
    for root, index in zip(gaussian.roots(), SHAPE.like(np.arange(COUNT)), strict=True):
        last = np.atleast_2d(index)[-1]
        np.testing.assert_allclose(root[-1] @ root[-1].T, covariance[np.ix_(last, last)], atol=1e-12)


def test_a_compiled_program_gets_the_same_gaussian():
    slopes, prior = np.random.default_rng(0).normal(size=(6, 12, 9)), Point(*map(np.eye, (2, 3, 4)))

    information = information_of(slopes.__getitem__, GROUP_OF, 2)

    def solved(information):
        return factorise(information, GROUP_OF, prior).covariance_with(SHAPE.like(np.arange(COUNT)))

    np.testing.assert_allclose(jax.jit(solved)(information).flat(), solved(information).flat())


def test_constraints_condition_the_gaussian(problem):
    gaussian, precision, _ = problem
    ties, covariance = np.random.default_rng(1).normal(size=(3, COUNT)), np.linalg.inv(precision)
    expected = covariance - covariance @ ties.T @ np.linalg.solve(ties @ covariance @ ties.T, ties @ covariance)
    tied = gaussian.given(stacked(ties[:2])).given(stacked(ties[2:]))
    np.testing.assert_allclose(dense(tied.covariance_with(stacked(np.eye(COUNT)))), expected, atol=1e-12)


def test_a_precision_that_is_not_positive_is_refused():
    with pytest.raises(FloatingPointError):
        inverse_root(np.diag([1.0, -1.0]))
