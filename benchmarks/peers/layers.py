"""The scenario LP as a cvxpylayers layer, under several solvers. Needs the bench extra."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import numpy as np
import torch
from cvxpylayers.jax import CvxpyLayer as JaxLayer
from cvxpylayers.torch import CvxpyLayer as TorchLayer

Pass = Callable[[], tuple[Any, Any]]

_CLARABEL = {"solve_method": "Clarabel"}
_PERTURBED = {"mode": "lpgd", "derivative_kwargs": {"tau": 1.0, "rho": 0.0}}
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "SCS (default)": ("DIFFCP", {}),
    "Clarabel": ("DIFFCP", _CLARABEL),
    "Clarabel LPGD": ("DIFFCP", _CLARABEL | _PERTURBED),
    "Moreau": ("MOREAU", {}),
}


def passes(inputs: tuple[np.ndarray, ...], weights: np.ndarray) -> Iterator[tuple[str, Pass]]:
    """Named functions that return the order, and the gradient of `weights @ order`."""
    for name, (solver, options) in SETTINGS.items():
        layer = TorchLayer(*_problem(inputs, solver), solver=solver, solver_args=options)
        yield f"{name}, PyTorch", partial(_torch_pass, layer, inputs, weights)
    # For the whole process, since its callback may run in another thread.
    jax.config.update("jax_enable_x64", True)
    layer = JaxLayer(*_problem(inputs, "MOREAU"), solver="MOREAU")

    def loss(inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        (order,) = layer(*inputs)
        return weights @ order, order

    compiled, on_device = jax.jit(jax.grad(loss, has_aux=True)), jax.device_put(inputs)
    yield "Moreau, jitted JAX", lambda: compiled(on_device)[::-1]


def _problem(inputs: tuple[np.ndarray, ...], solver: str) -> tuple[cp.Problem, list, list]:
    parameters = [cp.Parameter(each.shape) for each in inputs]
    c, late, p, h, demand, capacity = parameters
    order = cp.Variable(c.shape)
    reorder, short = (cp.Variable(demand.shape) for _ in range(2))
    later = (late + h) @ cp.sum(reorder, axis=0) + (p + h) @ cp.sum(short, axis=0)
    # cvxpylayers 1.2.0 with cvxpy 1.9.4 and Moreau gives a wrong order for a plain `>= 0`.
    factor = 2 if solver == "MOREAU" else 1
    rules = [
        np.ones((demand.shape[0], 1)) @ order[None] + reorder + short >= demand,
        cp.sum(reorder, axis=1) <= capacity,
        *(factor * each >= 0 for each in (order, reorder, short)),
    ]
    cost = (c + h) @ order + later / demand.shape[0]
    return cp.Problem(cp.Minimize(cost), rules), parameters, [order]


def _torch_pass(
    layer: TorchLayer, inputs: tuple[np.ndarray, ...], weights: np.ndarray
) -> tuple[Any, Any]:
    tensors = [torch.tensor(each, requires_grad=True) for each in inputs]
    (order,) = layer(*tensors)
    (torch.from_numpy(weights) @ order).backward()
    return order.detach().numpy(), [each.grad.numpy() for each in tensors]
