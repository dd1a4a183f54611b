"""Runs `replay` and `model`, for the scripts that measure policies."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from sidecar import leave_out

Shadow = dict[str, Any]

# Enough that no run is sampled. Only what is needed is used.
MEMORY = "16GB"
TRACES = ["bu-1995", "nasa-1995", "epa-1995"]


def real_trace(name: str) -> Path:
    """One of `TRACES`, from the folder $TRACES or else ../shared/traces."""
    folder = os.environ.get("TRACES", Path(__file__).resolve().parents[2] / "shared/traces")
    path = Path(folder, f"{name}.tr.gz")
    if not path.exists():
        leave_out(f"there is no {path}; set TRACES to the folder that holds it")
    return path


def replay(binary: str, trace: Path, policies: list[str], sizes: str) -> dict[str, list[Shadow]]:
    """Each policy's figures, from the smallest size to the largest."""
    flags = ["--policy", ",".join(policies), "--size", sizes, "--memory", MEMORY, "--format", "json"]
    shadows = json.loads(subprocess.check_output([binary, "replay", trace, *flags]))["shadows"]
    assert not any(shadow["sampled"] for shadow in shadows)
    shadows.sort(key=lambda shadow: shadow["capacity_bytes"])
    return {policy: [shadow for shadow in shadows if shadow["policy"] == policy] for policy in policies}


def generate(binary: str, trace: Path, flags: str) -> None:
    subprocess.check_call([binary, "model", "generate", "--output", trace, *flags.split()])


def fit(binary: str, trace: Path, model: Path, flags: str = "") -> dict[str, Any]:
    subprocess.check_output([binary, "model", "fit", trace, "--output", model, *flags.split()])
    fitted: dict[str, Any] = json.loads(model.read_text())
    return fitted


def catalogue(binary: str) -> list[str]:
    """Every eviction policy, every form of `vsoc`, and every admission rule in front of `lru`."""
    entries = json.loads(subprocess.check_output([binary, "policies", "--format", "json"]))
    policies = [entry["name"] + ("+lru" if entry["kind"] == "admission" else "") for entry in entries]
    policies.remove("vsoc")
    selections = "until-fit first-fit class-until-fit class-first-fit by-size by-log-size".split()
    orders = ["lru", "lfu", "ttnr", "freq"]
    return policies + [f"vsoc:order={order}:select={select}" for order in orders for select in selections]
