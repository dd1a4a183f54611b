"""An origin, a real Squid and a client on loopback, for the benchmarks that compare us with Squid."""

import asyncio
import contextlib
import os
import re
import shutil
import signal
import socket
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from email.utils import formatdate
from pathlib import Path

Headers = dict[str, str]
Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]

PIECE_BYTES = 32 << 10
PATIENCE_SECONDS = 120
# The one that the tests use. `tests/fetch-squid` leaves the lines that it needs in a squid.conf beside it.
SQUID = os.environ.get("TEST_SQUID", "squid")
HIT = re.compile(r"TCP_((MEM_|IMS_|INM_|NEGATIVE_|OFFLINE_)?HIT|REFRESH_UNMODIFIED|REFRESH_FAIL_OLD)(_|$)")


def is_hit(tag: str, route: str) -> bool:
    """As Squid counts hits, and a collapsed request that went no further."""
    return bool(HIT.match(tag)) or tag.startswith("TCP_CF_") and route.startswith("HIER_NONE")


def log_lines() -> str:
    """The lines for access.log, lrv.log and store.log, with our own logformat."""
    ours = (Path(__file__).resolve().parents[1] / "config/squid-log.conf").read_text()
    lines = [line.replace("daemon:", "stdio:") for line in ours.splitlines() if not line.startswith("#")]
    return "\n".join([*lines, "cache_store_log stdio:/var/log/squid/store.log", ""])


def placed(text: str, folder: Path) -> str:
    """A configuration with /etc/squid, /var/log/squid and /var/spool moved to `folder`."""
    return re.sub(r"/(etc/squid|var/log/squid|var/spool)\b", str(folder), text)


def head(first: str, headers: Mapping[str, str]) -> bytes:
    return "".join([first, "\r\n", *(f"{name}: {value}\r\n" for name, value in headers.items()), "\r\n"]).encode()


async def read_head(reader: asyncio.StreamReader) -> tuple[list[str], Headers]:
    """The words of the first line, and the headers by their names in lower case."""
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").strip().split("\r\n")
    return first.split(), {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}


async def until(check: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not check():
        if time.monotonic() > deadline:
            raise TimeoutError(f"timed out waiting for {what}")
        await asyncio.sleep(0.1)


@dataclass
class Reply:
    size: int = 0
    headers: Headers = field(default_factory=dict)
    status: int = 200
    # Seconds before the headers, and between the pieces of the body.
    delay: float = 0
    pause: float = 0
    # Whether a request whose validator matches gets a 304.
    validates: bool = True


class Origin:
    """Answers for every host with `answer(method, url, headers)`, and serves ranges and 304s itself."""

    def __init__(self, answer: Callable[[str, str, Headers], Reply]) -> None:
        self.answer, self.port = answer, 0
        # Body bytes, by the port of the Squid that asked.
        self.sent: Counter[int] = Counter()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Origin"]:
        server = await asyncio.start_server(self.serve, "127.0.0.1", 0)
        self.port = server.sockets[0].getsockname()[1]
        with contextlib.closing(server):
            yield self

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while True:
                (method, path, _), asked = await read_head(reader)
                await reader.readexactly(int(asked.get("content-length", 0)))
                await self.send(writer, method, asked, self.answer(method, f"http://{asked['host']}{path}", asked))

    async def send(self, writer: asyncio.StreamWriter, method: str, asked: Headers, reply: Reply) -> None:
        status, size, headers = reply.status, reply.size, {"Date": formatdate(usegmt=True), **reply.headers}
        validators = [("if-none-match", "ETag"), ("if-modified-since", "Last-Modified")]
        if status == 200 and reply.validates and any(name in asked and asked[name] == headers.get(ours) for name, ours in validators):
            status, size = 304, 0
        elif status == 200 and (part := re.fullmatch(r"bytes=(\d+)-(\d*)", asked.get("range", ""))):
            first, last = int(part[1]), min(int(part[2] or size), size - 1)
            status, size, headers["Content-Range"] = 206, last - first + 1, f"bytes {first}-{last}/{size}"
        if status != 304:
            headers["Content-Length"] = str(size)
        if reply.delay:
            await asyncio.sleep(reply.delay)
        unsent, left = head(f"HTTP/1.1 {status} Reply", headers), 0 if method == "HEAD" else size
        while unsent or left:
            piece = min(left, PIECE_BYTES if reply.pause else 8 * PIECE_BYTES)
            writer.write(unsent + bytes(piece))
            await writer.drain()
            self.sent[int(asked.get("x-squid", 0))] += piece
            unsent, left = b"", left - piece
            if left and reply.pause:
                await asyncio.sleep(reply.pause)


class Squid:
    """One Squid in a scratch folder. `files` go beside squid.conf, and `hosts` resolve to loopback, where it stays."""

    def __init__(self, conf: str, hosts: Iterable[str], files: Mapping[str, str] | None = None, binary: str = SQUID) -> None:
        self.binary, self.folder = binary, Path(tempfile.mkdtemp(prefix="lrv-rig-"))
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port: int = free.getsockname()[1]
        self.workers = int(found[1]) if (found := re.search(r"(?m)^workers (\d+)", conf)) else 1
        common = (Path(__file__).resolve().parents[1] / "tests/it/support/squid.conf").read_text()
        own = Path(binary).with_name("squid.conf")
        lines = [common.split("acl origin")[0].replace("{dir}", "/var/log/squid").replace("rotate 9", "rotate 0"),
                 own.read_text() if own.is_absolute() and own.exists() else "",
                 f"http_port 127.0.0.1:{self.port}", "hosts_file /etc/squid/hosts",
                 "acl rig_origin dst 127.0.0.1", "http_access allow rig_origin", "http_access deny all", conf]
        names = "".join(f"127.0.0.1 {host}\n" for host in ["localhost", *hosts])
        for name, text in {"squid.conf": "\n".join(lines), "hosts": names, "cache.log": "", **(files or {})}.items():
            (self.folder / name).write_text(placed(text, self.folder))
            (self.folder / name).chmod(0o666)
        self.folder.chmod(0o777)

    def lines(self, log: str) -> list[str]:
        return (self.folder / log).read_text("latin-1").splitlines()

    async def start(self, *flags: str) -> asyncio.subprocess.Process:
        quiet = asyncio.subprocess.DEVNULL
        return await asyncio.create_subprocess_exec(self.binary, "-n", f"rig{self.port}", "-f", self.folder / "squid.conf", *flags,
                                                    stdout=quiet, stderr=quiet, start_new_session=True)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Squid"]:
        """Read its files before this ends: the folder goes with it."""
        mode = "--foreground" if self.workers > 1 else "-N"
        await (await self.start(mode, "-z")).wait()
        process = await self.start(mode)

        def is_ready() -> bool:
            said = (self.folder / "cache.log").read_text("latin-1")
            if process.returncode is not None:
                raise RuntimeError(f"Squid stopped: {said[-1000:]}")
            return said.count("Accepting HTTP") >= self.workers and "storeLateRelease" in said
        try:
            await until(is_ready, f"the Squid in {self.folder}")
            yield self
            if trouble := [line for line in self.lines("cache.log") if re.search("FATAL|assertion failed|due to signal", line)]:
                raise RuntimeError(trouble[0])
        finally:
            if process.returncode is None:
                process.send_signal(signal.SIGINT)
                with contextlib.suppress(asyncio.TimeoutError):
                    await asyncio.wait_for(process.wait(), 20)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            for left in [*Path("/run/squid").glob(f"rig{self.port}-*"), *Path("/dev/shm").glob(f"rig{self.port}-*")]:
                left.unlink()
            shutil.rmtree(self.folder)

    async def rotate(self) -> None:
        """Begins the logs and swap.state anew. The old logs end in .1."""
        logs = [path for path in self.folder.glob("*.log") if path.name != "cache.log"]
        for log in logs:
            log.rename(f"{log}.1")
        await (await self.start("-k", "rotate")).wait()
        await until(lambda: all(log.exists() for log in logs), f"the rotation in {self.folder}")
        await asyncio.sleep(1)


class Client:
    """Asks one Squid, on connections that it keeps unless Squid has workers to spread them over."""

    def __init__(self, squid: Squid) -> None:
        self.squid = squid
        self.idle: list[Connection] = []

    async def get(self, url: str, headers: Mapping[str, str] | None = None, abort_after: int | None = None,
                  method: str = "GET") -> tuple[int, Headers]:
        """Reads the whole reply, or hangs up after `abort_after` bytes of its body. CONNECT takes HOST:PORT."""
        while self.idle and self.idle[-1][0].at_eof():
            self.idle.pop()[1].close()
        reader, writer = self.idle.pop() if self.idle else await asyncio.open_connection("127.0.0.1", self.squid.port, limit=1 << 20)
        ours = {"Host": url.split("/")[2] if "/" in url else url, "X-Squid": str(self.squid.port)}
        writer.write(head(f"{method} {url} HTTP/1.1", ours | dict(headers or {})))
        (_, status, *_), reply = await read_head(reader)
        size = 0 if method == "HEAD" or status == "304" else int(reply.get("content-length", 0))
        wanted = size if abort_after is None else min(size, abort_after)
        await reader.readexactly(wanted)
        if wanted < size or method == "CONNECT" or self.squid.workers > 1 or reply.get("connection") == "close" or "transfer-encoding" in reply:
            writer.close()
        else:
            self.idle.append((reader, writer))
        return int(status), reply

    def close(self) -> None:
        while self.idle:
            self.idle.pop()[1].close()
