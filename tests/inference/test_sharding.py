import socket
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

SCRIPT = """
import sys, jax, numpy as np, phjax
rank, processes, address = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
jax.config.update("jax_num_cpu_devices", 2 // processes)
if processes > 1:
    jax.distributed.initialize(
        address, processes, rank, coordinator_bind_address=address,
        cluster_detection_method="deactivate"
    )
mesh = jax.make_mesh((2,), ("claims",))
y = 3 * np.random.default_rng(0).pareto(1.8, 1000)
model = phjax.Model("pareto", 1)
fits = [phjax.fit(y, model, mesh=mesh), *phjax.fit_many([y[:70], y, y[:400]], model, mesh=mesh)]
print("result", *(fit.log_likelihood for fit in fits))
"""


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.slow
def test_two_devices_give_the_same_fit(processes):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-c", SCRIPT]
    jobs = [
        subprocess.Popen(
            [*command, str(i), str(processes), address], stdout=subprocess.PIPE, text=True
        )
        for i in range(processes)
    ]
    try:
        found = [job.communicate(timeout=300)[0].split("result")[1].split()[:4] for job in jobs]
    finally:
        for job in jobs:
            job.kill()
    y = 3 * np.random.default_rng(0).pareto(1.8, 1000)
    sets = y, y[:70], y, y[:400]
    expected = [stats.lomax(*stats.lomax.fit(x, floc=0)).logpdf(x).sum() for x in sets]
    np.testing.assert_allclose(np.array(found, float), [expected] * processes, atol=1e-4)
