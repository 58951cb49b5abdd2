"""The PyTorch bridge, against closed forms, HiGHS and differences."""

import inspect
import subprocess
import sys
from importlib.util import find_spec

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxorder as jo
from jaxorder.errors import InputError
from tests.oracles import Rules, highs, highs_with_rules, ordinary_case, true_cost

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is not installed")
if find_spec("torch"):
    import torch

    import jaxorder.torch as jt

CASE = ordinary_case()
MEAN, SD = [[100.0, 80.0], [60.0, 90.0], [70.0, 50.0]], [30.0, 20.0]
SCORE = norm.ppf([20 / 32, 12 / 21])  # the newsvendor's, for the products of `newsvendor`


def leaf(values, dtype=None):
    return torch.tensor(values, dtype=dtype or torch.float64, requires_grad=True)


def newsvendor(mean, sd, capacity=0):
    return jt.solve_each(
        jt.Products([10, 8], [12, 9], [30, 20], [2, 1]), jt.Normal(mean, sd), capacity
    )


def case_products():
    return jt.Products(CASE.c, CASE.late, CASE.p, CASE.h)


def test_without_torch_the_error_names_the_extra():
    code = "import sys; sys.modules['torch'] = None; import jaxorder.torch"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "jaxorder[torch]"' in result.stderr.splitlines()[-1]


@needs_torch
class TestValuesAndGradients:
    def test_every_constructor_is_mirrored(self):
        classes = {name for name in jo.__all__ if inspect.isclass(getattr(jo, name))}
        assert classes - set(jt.__all__) == {"Outcome", "Season", "Calendar"}
        assert list(inspect.signature(jt.Normal).parameters) == ["mean", "sd"]

    def test_float64_is_kept_without_changing_jax(self):
        mean, sd = leaf(MEAN), leaf(SD)
        plan = newsvendor(mean, sd)
        plan.order.sum().backward()
        assert isinstance(plan, jo.Plan) and plan.converged.all() and not plan.gap.requires_grad
        np.testing.assert_allclose(plan.order.detach(), MEAN + SCORE * SD, rtol=1e-11)
        np.testing.assert_allclose(mean.grad, 1, rtol=1e-10)
        np.testing.assert_allclose(sd.grad, 3 * SCORE, rtol=1e-10)
        assert not jax.config.jax_enable_x64

    def test_gradcheck(self):
        def results(mean, sd):
            plan = newsvendor(mean, sd, capacity=25)
            return plan.order, plan.expected_cost, plan.lower_bound, plan.capacity_price

        assert torch.autograd.gradcheck(results, (leaf(MEAN), leaf(SD)), eps=1e-4)

    @pytest.mark.slow
    def test_information_is_batched(self):
        share = torch.tensor([[0.0], [0.5], [1.0]], dtype=torch.float64)
        products, demand = jt.Products(10, 12, 30, 2), jt.Normal(100, 30)
        level = jt.solve_each(products, demand, 20, information=share).level
        np.testing.assert_allclose(level, [[109.559], [101.205], [98.803]], atol=1e-3)

    def test_the_widest_tensor_sets_the_precision(self):
        sd = leaf(SD, torch.bfloat16)
        order = newsvendor(leaf(MEAN), sd).order
        order.sum().backward()
        assert (order.dtype, sd.grad.dtype) == (torch.float64, torch.bfloat16)

    def test_solve_matches_highs_and_survives_a_bad_member(self):
        capacity = leaf([60.0, -1.0, 90.0], torch.float32)
        values = leaf(CASE.demand, torch.float32)
        plan = jt.solve(case_products(), jt.Scenarios(values, CASE.weights), capacity, key=3)
        assert plan.converged.tolist() == [True, False, True] and plan.order[1].isnan().all()
        assert plan.order.dtype == torch.float32 and plan.expected_profit is None
        plan.expected_cost[plan.converged].sum().backward()
        for member, k in ((0, 60), (2, 90)):
            low, cost, high = (highs(CASE._replace(capacity=k + d))[0] for d in (-0.5, 0, 0.5))
            assert plan.expected_cost[member].item() == pytest.approx(cost, rel=2e-5)
            assert capacity.grad[member].item() == pytest.approx(high - low, rel=0.02)
        assert capacity.grad[1] == 0 and values.grad.isfinite().all() and values.grad.any()
        # If every scenario's demand rises by one unit, so does that product's order.
        plan = jt.solve(case_products(), jt.Scenarios(values, CASE.weights), capacity)
        (slopes,) = torch.autograd.grad(plan.order[2, 3], values)
        np.testing.assert_allclose(slopes.sum(dim=0), np.eye(6)[3], atol=1e-3)

    def test_a_training_loop_neither_compiles_nor_keeps_its_residuals(self, caplog):
        def step(seed):
            values = leaf(np.random.default_rng(seed).uniform(0, 100, (512, 2)))
            products = jt.Products([10, 8], [12, 9], [30, 20], [2, 1])
            cost = jt.expected_cost(products, jt.Scenarios(values), 0, [50, 50])
            assert cost.grad_fn.saved_tensors
            given = values.detach().numpy().copy()
            with torch.no_grad():
                values.zero_()
            cost.backward()
            np.testing.assert_allclose(512 * values.grad, np.where(given > 50, [30, 20], [-2, -1]))
            with pytest.raises(RuntimeError, match="freed"):
                _ = cost.grad_fn.saved_tensors

        with jax.log_compiles():
            step(0)
            assert "Compiling" in caplog.text
            caplog.clear()
            step(1)
        assert "Compiling" not in caplog.text

    def test_batch_axes_broadcast(self):
        capacity = torch.tensor([[30.0], [90.0]])
        orders = CASE.demand.mean(axis=0) * np.array([[0.7], [0.9], [1.1]])
        order = leaf(orders)
        demand = jt.Scenarios(CASE.demand, CASE.weights)
        cost = jt.expected_cost(case_products(), demand, capacity, order)
        cost.sum().backward()

        def exact(orders):
            cases = [CASE._replace(capacity=k) for k in (30, 90)]
            return np.array([[true_cost(case, each) for each in orders] for case in cases])

        np.testing.assert_allclose(cost.detach(), exact(orders), rtol=1e-12)
        steps = 1e-4 * np.eye(6)
        slopes = [(exact(orders + d) - exact(orders - d)).sum(axis=0) / 2e-4 for d in steps]
        np.testing.assert_allclose(order.grad.T, slopes, atol=1e-5)

    @pytest.mark.slow
    def test_nested_demand_matches_jax_and_a_new_seed_does_not_compile(self, caplog):
        def cost(library, values, correlation, alpha, key):
            laws = [library.Quantiles([0.1, 0.5, 0.9], values), library.Uniform(20, 90)]
            demand = library.Correlated(library.concatenate(laws), correlation).spread(alpha)
            products = library.Products.from_prices(30, [10, 12], salvage=2)
            return library.expected_cost(products, demand, 20, [60, 50], scenarios=1024, key=key)

        values, alpha = [[40.0], [60.0], [90.0]], leaf(0.8, torch.float32)
        first = cost(jt, values, [0.2, 0.6], alpha, key=1)
        first.sum().backward()
        expected = jax.jit(lambda: cost(jo, values, 0.6, 0.8, key=2))()
        with jax.log_compiles():
            second = cost(jt, values, [0.3, 0.6], alpha, key=torch.tensor(2))
            second.sum().backward()
        assert "Compiling" not in caplog.text
        assert second[1].item() == pytest.approx(float(expected), rel=1e-6)
        assert first[1] != second[1] and alpha.grad > 0


@needs_torch
class TestRules:
    @pytest.mark.slow
    def test_limits_are_batched_and_capacity_lists_factories(self):
        use, factory = np.array([1, 2, 0.5, 1, 3, 1]), np.arange(6) % 2
        rules = Rules(use, factory, maximum_order=np.full(6, 230.0), min_total=560.0)
        case, budgets = CASE._replace(capacity=np.array([50.0, 70.0])), [4100.0, 4400.0]
        products = jt.Products(*case[:5], 0, None, use, torch.tensor(factory), maximum_order=230)
        demand, budget = jt.Scenarios(CASE.demand, CASE.weights), torch.tensor(budgets).double()
        plan = jt.solve(products, demand, case.capacity, budget=budget, min_total=560)
        assert plan.converged.all() and plan.capacity_price.shape == (2, 2)
        for member, money in enumerate(budgets):
            best, richer, larger = (
                highs_with_rules(case, rules._replace(budget=money + more, min_total=total))[0]
                for more, total in ((0, 560), (0.01, 560), (0, 560.01))
            )
            assert plan.expected_cost[member].item() == pytest.approx(best, rel=2e-5)
            prices = plan.budget_price[member], plan.min_total_price[member]
            np.testing.assert_allclose(prices, [100 * (best - richer), 100 * (larger - best)], 0.02)

    def test_from_prices_takes_rules(self):
        use = leaf([2.0, 0.5])
        products = jt.Products.from_prices(30, 10, capacity_use=use, factory=[1, 0], pack_size=5)
        cost = jt.expected_cost(products, jt.Scenarios([[100, 100]]), [[4, 6], [0, 0]], 50)
        cost.sum().backward()
        # Each reordered unit saves 20, and a capacity makes capacity / use of them.
        np.testing.assert_allclose(cost.detach(), [4000 - 20 * (6 / 2 + 4 / 0.5), 4000])
        np.testing.assert_allclose(use.grad, [20 * 6 / 2**2, 20 * 4 / 0.5**2])

    @pytest.mark.parametrize("solver", ["solve", "solve_each"])
    @pytest.mark.parametrize("rule", ["pack_size", "minimum_order"])
    def test_steps_have_no_gradient(self, solver, rule):
        products = jt.Products(leaf(10.0), 12, 30, **{rule: 5})
        with pytest.raises(InputError, match=f"{rule}.*torch.no_grad"):
            getattr(jt, solver)(products, jt.Scenarios([[9]]), 4)

    def test_steps_are_solved_without_gradients(self):
        with torch.no_grad():
            products = jt.Products(leaf(10.0), 12, 30, pack_size=5)
            assert jt.solve_each(products, jt.Scenarios([[9]]), 0).order.item() == 10


@needs_torch
class TestTensors:
    def test_transposed_and_expanded(self):
        mean, sd = leaf(np.transpose(MEAN).copy()), leaf(25.0)
        order = newsvendor(mean.T, sd.expand(2)).order
        (order.T * torch.tensor([1.0, 2.0, 3.0])).sum().backward()
        np.testing.assert_allclose(order.detach(), MEAN + 25 * SCORE)
        np.testing.assert_allclose(mean.grad, [[1, 2, 3]] * 2)
        assert sd.grad.item() == pytest.approx(6 * SCORE.sum())

    def test_changes_in_place_do_not_reach_the_backward_pass(self):
        mean, sd = leaf(MEAN), leaf(SD)
        plan = newsvendor(mean, sd)
        with torch.no_grad():
            mean.zero_(), sd.mul_(5), plan.level.zero_()
        plan.order.mul_(2).sum().backward()
        np.testing.assert_allclose(plan.order.detach(), 2 * (MEAN + SCORE * SD))
        np.testing.assert_allclose(sd.grad, 6 * SCORE)

    def test_second_derivatives_raise(self):
        mean = leaf(MEAN)
        cost = newsvendor(mean, leaf(SD)).expected_cost.sum()
        with pytest.raises(RuntimeError, match="no second derivatives"):
            torch.autograd.grad(cost, mean, create_graph=True)

    def test_only_tensors_that_require_it_get_a_gradient(self):
        with torch.no_grad():
            order = newsvendor(leaf(MEAN[0]), SD).order
        assert not order.requires_grad
        np.testing.assert_allclose(order, MEAN[0] + SCORE * SD)

    def test_a_bad_member_spoils_gradients_only_if_the_loss_uses_it(self):
        mean, sd = leaf([MEAN[0], [np.nan, 90], MEAN[2]]), leaf(SD)
        plan = newsvendor(mean, sd)
        good = plan.converged.all(dim=-1)
        assert good.tolist() == [True, False, True]
        (masked,) = torch.autograd.grad(plan.order[good].sum(), sd, retain_graph=True)
        np.testing.assert_allclose(masked, 2 * SCORE)
        assert torch.autograd.grad(plan.order.sum(), sd)[0][0].isnan()


@needs_torch
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: newsvendor(leaf(MEAN[0]), leaf([30.0, -1])), "sd, product 1: -1"),
        (lambda: newsvendor(leaf(MEAN), leaf([30.0, -1])), "sd, product 1: -1"),
        (lambda: newsvendor(leaf(MEAN), SD, capacity=-2), "capacity: -2"),
        (lambda: newsvendor(leaf(MEAN), torch.ones(4, 2)), r"mean has \[3\], sd has \[4\]"),
        (lambda: newsvendor(torch.ones(0, 2), SD), "empty"),
        (lambda: newsvendor(torch.ones(3, 5), SD), "lengths do not match"),
        (lambda: newsvendor([leaf(1.0), leaf(2.0)], SD), "torch.stack"),
        (lambda: newsvendor(torch.ones(2) * 1j, SD), "complex"),
        (lambda: newsvendor("many", SD), "mean must be numbers"),
        (lambda: jt.solve(case_products(), jo.Normal(1, 1), 0), "names in jaxorder.torch"),
        (lambda: jt.solve(case_products(), torch.ones(6), 0), "Give a law"),
        (lambda: jt.solve(case_products(), jt.Normal(9, 1), 0, scenarios=0), "scenarios"),
        (lambda: jt.solve(case_products(), jt.Normal(9, 1), 0, budget=-1), "budget: -1"),
        (lambda: jt.solve(jt.Products(1, 2, 3, factory=2), jt.Normal(9, 1), [1, 1]), "unknown"),
    ],
)
def test_bad_input_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()


@needs_torch
class TestAPlayedSeason:
    CURVE = np.array([0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
    DEMAND = np.outer(CURVE, [300, 200]) * np.random.default_rng(0).gamma(6, 1 / 6, (50, 1, 2))

    @pytest.fixture(scope="class")
    @classmethod
    def season(cls):
        process = jo.GammaPoisson([300, 200], [120, 80], cls.CURVE)
        products = jo.Products([10, 8], [11, 9], [30, 20], [-3, -2])
        return jo.solve_season(products, process, 90, jo.Calendar(6, [1, 3], 1))

    def test_values_and_gradients_are_those_of_jax(self, season):
        def cost(library, play, demand, order, mean):
            return play(demand, order, library.GammaPoisson(mean, 60, self.CURVE)).cost.mean()

        at = self.DEMAND, np.array([200.0, 150]), np.array([250.0, 160])
        value, slopes = jax.value_and_grad(lambda *a: cost(jo, season.play, *a), range(3))(*at)
        leaves = [leaf(each, torch.float32) for each in at]
        found = cost(jt, lambda *a: jt.play(season, *a), *leaves)
        found.backward()
        assert found.item() == pytest.approx(float(value), rel=1e-4)
        for tensor, slope in zip(leaves, slopes, strict=True):
            assert np.any(slope)
            np.testing.assert_allclose(tensor.grad, slope, atol=0.01 * abs(slope).max())

    @pytest.mark.slow
    def test_paths_are_one_forecast_and_not_a_batch_and_float64_is_kept(self, season):
        played = jt.play(season, leaf(self.DEMAND[:3]), process=jt.Paths(self.DEMAND))
        expected = season.play(self.DEMAND[:3], process=jo.Paths(self.DEMAND))
        assert played.cost.dtype == torch.float64 and played.profit is None
        np.testing.assert_allclose(played.cost.detach(), expected.cost, rtol=5e-3)
