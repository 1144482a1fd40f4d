import _thread
import os
import signal
import threading

import jax
import jax.numpy as jnp
import pytest

from phjax.runtime.threads import in_parallel, interruptibly


def test_workers_have_the_callers_jax_settings(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    device = jax.devices()[0]

    def seen(_):
        return threading.current_thread() is threading.main_thread(), jax.config.jax_default_device

    with jax.default_device(device):
        assert in_parallel(seen, range(4)) == [(False, device)] * 4
    assert in_parallel(seen, range(4)) == [(False, None)] * 4
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        in_parallel(jnp.log, [1.0, -1.0])


def test_ctrl_c_does_not_wait_for_a_call_that_ignores_it(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    release, ended = threading.Event(), threading.Event()

    def deaf(_):
        _thread.interrupt_main()
        release.wait(30)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(deaf, None)
    assert not ended.is_set()
    release.set()
