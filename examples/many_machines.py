"""One solve shared among several processes. Start each with its own number, here on one machine:

    python examples/many_machines.py 127.0.0.1:29500 2 0 --cpu-address 127.0.0.1 &
    python examples/many_machines.py 127.0.0.1:29500 2 1 --cpu-address 127.0.0.1

Every process builds the same problem, draws its own share of the scenarios, and prints the whole
plan as JSON. The assortment is made up. See docs/devices.md.
"""

import argparse
import json

import jax
import numpy as np

import jaxorder as jo

PRODUCTS, SCENARIOS = 301, 131_075
HEARTBEAT_SECONDS = 30  # a process that is silent for this long counts as dead


def problem() -> tuple[jo.Products, jo.Correlated, float]:
    rng = np.random.default_rng(0)
    price, mean = rng.uniform(20, 200, PRODUCTS), rng.uniform(50, 500, PRODUCTS)
    cost = price * rng.uniform(0.3, 0.6, PRODUCTS)
    products = jo.Products.from_prices(price, cost, in_season_cost=1.2 * cost, salvage=0.4 * cost)
    return products, jo.Correlated(jo.LogNormal(mean, 0.4 * mean), 0.3), 0.15 * float(mean.sum())


def join(coordinator: str, processes: int, process: int) -> None:
    """This must come before any array is made, and so before `Products` or a law."""
    jax.distributed.initialize(
        coordinator,
        processes,
        process,
        coordinator_bind_address=coordinator,  # the default listens on every interface
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
    )


def bind_cpu_collectives(address: str) -> None:
    """CPUs would otherwise listen wherever the host's name resolves to.

    JAX has no public setting for this, hence the private imports.
    """
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax

    collectives = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname=address)
    xla_bridge.register_backend_factory(
        "cpu", lambda: xla_bridge.make_cpu_client(collectives), fail_quietly=False
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="One solve shared among several processes.")
    parser.add_argument("coordinator", help="address:port at which process 0 listens")
    parser.add_argument("processes", type=int, help="how many there are")
    parser.add_argument("process", type=int, help="this one's number, from 0")
    parser.add_argument("--cpu-address", help="address at which this process's CPU devices listen")
    options = parser.parse_args()
    join(options.coordinator, options.processes, options.process)
    if options.cpu_address:
        bind_cpu_collectives(options.cpu_address)

    mesh = jax.make_mesh((jax.device_count(),), ("devices",))
    plan = jax.device_get(jo.solve(*problem(), scenarios=SCENARIOS, mesh=mesh))
    fields = ("converged", "expected_cost", "capacity_price", "order")
    result = {name: getattr(plan, name).tolist() for name in fields}
    print(json.dumps({"devices": mesh.size, **result}), flush=True)
    jax.distributed.shutdown()


if __name__ == "__main__":
    main()
