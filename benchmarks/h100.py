"""Compile a function for an H100 with no card, and count the work in one pass of its loop.

Nothing is run or tuned, so a real card may choose other kernels for a few operations.
"""

import importlib.util
import math
import re
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

HOW_TO_INSTALL = """\
Counting needs JAX's CUDA plugin, but no card or driver. It takes 4 GB, so give it an environment of
its own, on Linux with Python 3.12 or later:

    python -m venv cuda && cuda/bin/pip install "jax[cuda13]==0.12.1" -e .
    JAX_PLATFORMS=cpu cuda/bin/python -m benchmarks.gpu"""

# The card, as XLA describes it.
_TARGET = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 10 }
gpu_device_info {
  cuda_compute_capability { major: 9 feature_extension: ACCELERATED_FEATURES }
  driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
  clock_rate_ghz: 1.98 core_count: 132 fpus_per_core: 128
  device_memory_size: 84942979072 l2_cache_size: 52428800 memory_bandwidth: 3352320000000
  shared_memory_per_core: 233472
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  threads_per_core_limit: 2048 threads_per_block_limit: 1024 threads_per_warp: 32
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""
_LAUNCH_SECONDS, _SYNC_SECONDS, _BYTES_A_SECOND = 4e-6, 10e-6, 3e12  # assumed, for the estimate
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}


def has_compiler():
    return any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


def compiled(function, *arguments):
    """The function, compiled for arguments of these shapes."""
    cards = topologies.get_topology_desc(platform="cuda", target_config=_TARGET, topology="1x1x1")
    card = jax.NamedSharding(jax.sharding.Mesh(cards.devices, "card"), jax.P())
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.numpy.result_type(x), sharding=card),
        arguments,
    )
    return jax.jit(function).lower(*shapes).compile()


class Work(NamedTuple):
    """Kernels launched, waits for the host, bytes read and written, and the estimated time."""

    launches: int = 0
    syncs: int = 0
    bytes: int = 0
    seconds: float = 0.0


_SYNC = Work(syncs=1, seconds=_SYNC_SECONDS)


def _total(works):
    return Work(*map(sum, zip(*works, strict=True)))


class _Instruction(NamedTuple):
    shape: str
    opcode: str
    operands: list[str]
    attributes: str

    def called(self, role):
        """The computations that it names under an attribute."""
        names = re.search(rf"\b{role}=(\{{.*?\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", names[1]) if names else []

    @property
    def bytes(self):
        """The size of its result."""
        arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        return sum(
            int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", axes)))
            for bits, axes in arrays
        )


class Program:
    """A compiled program, read from its text.

    A kernel is taken to write its whole result, and to read each operand once: the whole of it, or
    only the slices if it takes nothing else. No credit is given for what stays in a cache, and a
    slice whose place is not fixed counts as its whole array.
    """

    def __init__(self, text):
        self._computations = {}
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                body = self._computations["ENTRY" if head[1] else head[2]] = {}
            elif parts := re.match(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)", line):
                name, shape, opcode, operands, attributes = parts.groups()
                operands = re.findall(r"%([\w.-]+)", operands) or [operands] * bool(operands)
                body[name] = _Instruction(shape, opcode, operands, attributes)

    def one_pass(self, depth=1):
        """The work in a pass of the program's busiest loop, or of the busiest so deep inside it.

        Any loop inside that whose length is not known counts for one pass, which is too few.
        """
        name = "ENTRY"
        for _ in range(depth):
            loops = (x for x in self._computations[name].values() if x.opcode == "while")
            loop = max(loops, key=self._pass_of)
            (name,) = loop.called("body")
        return self._pass_of(loop)

    def _pass_of(self, loop):
        """If its length is not known, the host must wait to learn whether it goes on."""
        body = self._work_in(*loop.called("body"))
        if _trips(loop) is not None:
            return body
        return _total([body, self._work_in(*loop.called("condition")), _SYNC])

    def _work_in(self, name):
        body = self._computations[name]
        return _total(self._work_of(instruction, body) for instruction in body.values())

    def _work_of(self, instruction, body):
        if instruction.opcode == "while":
            one = self._pass_of(instruction)
            if (trips := _trips(instruction)) is not None:
                return Work(*(trips * x for x in one))
            return _total([one, self._work_in(*instruction.called("condition")), _SYNC])
        if instruction.opcode == "conditional":
            return _total(
                [max(map(self._work_in, instruction.called("branch_computations"))), _SYNC]
            )
        if instruction.opcode == "call":
            return self._work_in(*instruction.called("to_apply"))
        is_free = instruction.opcode in _NO_KERNEL or instruction.opcode.endswith("-done")
        if is_free or "AllocateBuffer" in instruction.attributes:
            return Work()
        moved = instruction.bytes + sum(self._bytes_read(instruction, body))
        return Work(1, 0, moved, max(_LAUNCH_SECONDS, moved / _BYTES_A_SECOND))

    def _bytes_read(self, instruction, body):
        """Of each operand."""
        fused = {}
        if instruction.opcode == "fusion":
            fused = self._computations[instruction.called("calls")[0]]
        parameters = {int(x.operands[0]): k for k, x in fused.items() if x.opcode == "parameter"}
        for place, operand in enumerate(instruction.operands):
            users = _users(fused, parameters[place]) if fused else []
            whole = body[operand].bytes
            is_sliced = users and all(x.opcode == "slice" for x in users)
            yield min(whole, sum(x.bytes for x in users)) if is_sliced else whole


def _users(body, name):
    """The instructions that read an array, under its own shape or another."""
    users = []
    for key, x in body.items():
        if name in x.operands:
            users += _users(body, key) if x.opcode == "bitcast" else [x]
    return users


def _trips(loop):
    known = re.search(r'known_trip_count":\{"n":"(\d+)', loop.attributes)
    return int(known[1]) if known else None
