import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchatter.solvers._retry import retried
from jaxchatter.sweep._compile import Bound, Use, compiler_options
from jaxchatter.sweep._executor import map_rows

TRACES = []


def powers(exponent, constants, row):
    TRACES.append(exponent)
    return {"each": constants["gain"] * row["x"] ** exponent, "sum": row["x"].sum() + row["n"]}


def check_rows(count, gain, batch=8):
    x, n = np.random.default_rng(count).random((count, 3)), np.arange(count)
    found = map_rows(Bound(powers, (2,)), {"gain": gain}, {"x": x, "n": n}, count, batch, Use.FIT)
    np.testing.assert_allclose(found["each"], gain * x**2, rtol=1e-14)
    np.testing.assert_allclose(found["sum"], x.sum(1) + n, rtol=1e-14)


def test_any_number_of_rows_runs_through_one_compiled_batch():
    TRACES.clear()
    for count, gain in ((1, 1), (8, 2.5), (9, 3), (100, -1.0)):
        check_rows(count, gain)
    assert TRACES == [2]


def test_rows_give_numbers_while_a_caller_is_traced():
    def caller(x):
        check_rows(5, 2.0, batch=4)
        return 2 * x

    assert jax.jit(jax.grad(caller))(1.0) == 2


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are for CPUs")
@pytest.mark.parametrize("use", Use)
def test_this_release_of_jax_knows_every_option_that_it_is_given(use):
    assert (options := compiler_options(use))
    assert jax.jit(jnp.negative).lower(1.0).compile(options)(1.0) == -1


def test_no_pass_is_made_once_every_point_is_solved():
    passes, handed = iter([0, 2, 1]), []

    def again(point, left, result):
        handed.append(left.tolist())
        return {"status": np.where(np.arange(3) == point, 0, result["status"])}

    assert retried({"status": np.array([1, 2, 1])}, passes, again)["status"].tolist() == [0, 2, 0]
    assert handed == [[True, False, True], [False, False, True]]
    assert list(passes) == [1]
