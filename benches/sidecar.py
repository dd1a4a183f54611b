"""Starts and measures squid-lrv, for the benchmarks."""

import argparse
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn

PATIENCE_SECONDS = 3600


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    release = Path(__file__).resolve().parents[1] / "target/release/squid-lrv"
    binary = os.environ.get("SQUID_LRV", str(release))
    parser.add_argument("--binary", default=binary, help="default: $SQUID_LRV, or the release build")
    return parser


def leave_out(reason: str) -> NoReturn:
    """Ends a benchmark that lacks an input, in the way that `benches/run` knows."""
    print(f"left out: {reason}", file=sys.stderr)
    sys.exit(77)


def generate(binary: str, requests: int, *flags: str) -> list[str]:
    """The command that prints a native access log."""
    return [binary, "model", "generate", "--format", "squid", "--requests", str(requests), *flags]


def squid_conf(folder: Path, cache_mb: int) -> str:
    """Writes the squid.conf of a stock Squid with one cache_dir, logging in `folder`."""
    path = folder / "squid.conf"
    path.write_text(f"cache_dir ufs {folder}/cache {cache_mb} 16 256\naccess_log {folder}/access.log\n")
    return str(path)


def proc_field(pid: int, name: str) -> int:
    """A number from /proc/PID/status; sizes there are in KB."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


class Daemon:
    """`squid-lrv run`, with its socket and a fresh state folder in `folder`."""

    def __init__(
        self, command: Sequence[str], folder: Path, flags: Sequence[str], stdin: IO[bytes] | None = None
    ) -> None:
        path = folder / "lrv.sock"
        state = folder / f"state-{time.monotonic_ns()}"
        own = ["--listen", "127.0.0.1:0", "--socket", str(path), "--state-dir", str(state)]
        self.path = str(path)
        self.stderr = folder / "stderr"
        with self.stderr.open("wb") as stderr:
            self.process = subprocess.Popen([*command, "run", *own, *flags], stdin=stdin, stderr=stderr)
        self.wait_until(path.exists, 0.001)

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        if self.process.wait() != 0:
            raise SystemExit(f"the daemon failed:\n{self.stderr.read_text()}")

    def ask(self, request: str) -> Any:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(self.path)
            connection.sendall(f"{request}\n".encode())
            return json.loads(connection.makefile().readline())

    def lines(self) -> int:
        return int(self.ask("STATUS")["input"]["lines"])

    def wait_until(self, holds: Callable[[], bool], pause_seconds: float = 0.05) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            if holds():
                return
            time.sleep(pause_seconds)
        raise SystemExit(f"the daemon failed:\n{self.stderr.read_text()}")

    def cpu_seconds(self) -> float:
        # Linux numbers the CPU clock of a process so; see clock_getcpuclockid(3).
        return time.clock_gettime((~self.process.pid << 3) | 2)


def machine() -> str:
    return f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}"
