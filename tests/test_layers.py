"""Imports run one way, as docs/architecture.md draws them."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# From the top down. A module may import from its own layer and from those under it.
LAYERS = [
    "gpu_codec.__main__ gpu_codec.cli",
    "gpu_codec",
    "gpu_codec.batch gpu_codec.viewer",
    "gpu_codec.takes gpu_codec.metrics",
    "gpu_codec.formats",
    "gpu_codec.convert gpu_codec.demo",
    "gpu_codec.clip",
    "gpu_codec.encoder gpu_codec.decoder",
    "gpu_codec.group_encoder gpu_codec.intake gpu_codec.rate_control",
    "gpu_codec.profiles gpu_codec.settings gpu_codec.stages",
    "gpu_codec.entropy",
    "gpu_codec.bitstream",
    "gpu_codec.frame gpu_codec.lattice gpu_codec.threads",
    "gpu_codec.backend",
    "gpu_codec.arrays gpu_codec.errors gpu_codec.profiling",
    "cuda_kernels",
    "cpu_fallback",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def part_of(module):
    package, *inner = module.split(".")
    return ".".join([package, *inner[:1]]) if package == "gpu_codec" else package


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if part_of(inner) in DEPTH else node.module


@pytest.mark.parametrize("package", ["gpu_codec", "cuda_kernels", "cpu_fallback"])
def test_no_module_imports_from_a_layer_above_it(package):
    upward = []
    for path in (ROOT / package).rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        own = part_of(module)
        for name in imports(path):
            part = part_of(name)
            goes_up = DEPTH.get(part, len(LAYERS)) < DEPTH[own] or part in ("tests", "bench")
            skips_backend = part == "cuda_kernels" and own not in ("gpu_codec.backend", part)
            if goes_up or skips_backend:
                upward.append(f"{module} imports {name}")
    assert upward == []


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gpu_codec", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"cupy", "scipy", "dask", "distributed", "PIL", "matplotlib"}
