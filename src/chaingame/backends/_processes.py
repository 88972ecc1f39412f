"""Child processes that send pickled messages: forked for one job, or spawned and used again."""

import atexit
import ctypes
import faulthandler
import os
import pickle
import queue
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, Any

from .._base.collector import collect_only_new
from .._base.modules import Imports, stamp
from ._output import flush_output

_EXIT_SECONDS = 0.4
# How many children deep this process is. Each gives its own less time than it was given.
_depth = [0]
_LENGTH = struct.Struct("<Q")
_SERVER = "import sys; sys.path[:] = {!r}; from {}._isolation import serve_spawned; serve_spawned()"


def _write(stream: IO[bytes], message: bytes) -> None:
    stream.write(_LENGTH.pack(len(message)) + message)
    stream.flush()


def _read(stream: IO[bytes]) -> bytes | None:
    header = stream.read(_LENGTH.size)
    size = _LENGTH.unpack(header)[0] if len(header) == _LENGTH.size else -1
    message = stream.read(size) if size >= 0 else b""
    return message if len(message) == size else None


def _pump(stream: IO[bytes], messages: "queue.SimpleQueue[bytes | None]") -> None:
    with stream:
        while (message := _read(stream)) is not None:
            messages.put(message)
    messages.put(None)


class Child:
    """Leads a process group, and keeps its temporary files in `folder`."""

    def __init__(self, pid: int, stream: IO[bytes], folder: str, process: Any = None) -> None:
        self.pid, self.folder, self.process, self.owner = pid, folder, process, os.getpid()
        # What an interpreter was started with, and the user's files that it has imported.
        self.path = _import_path()
        self.imports: Imports | None = None
        self.files: dict[str, Any] = {}
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=_pump, args=(stream, self._messages), daemon=True)
        self._reader.start()

    def next_message(self, deadline: float) -> tuple[str, Any] | None:
        """None once the child is dead."""
        while (left := deadline - time.monotonic()) > 0:
            with suppress(queue.Empty):
                message = self._messages.get(timeout=min(left, 0.2))
                content = None if message is None else pickle.loads(message)
                if content is None or content[0] != "files":
                    return content
                self.files = content[1] | self.files
        raise TimeoutError

    def is_current(self) -> bool:
        """Whether a fresh interpreter would run the same code."""
        return (
            self.path == _import_path()
            and self.imports is not None
            and self.imports.are_current()
            and all(stamp(file) == then for file, then in self.files.items())
        )

    def interrupt(self) -> None:
        with suppress(OSError):
            os.kill(self.pid, signal.SIGINT if os.name == "posix" else signal.SIGTERM)

    def release(self, answered: bool) -> None:
        if answered and self.process is not None:
            _idle.append(self)
        else:
            self.kill(gently=not answered)

    def kill(self, gently: bool = False) -> None:
        with suppress(OSError):
            if os.name != "posix":
                self.process.kill()
            else:
                if gently:
                    # A moment to stop the processes that it has isolated in turn.
                    os.killpg(self.pid, signal.SIGTERM)
                    self._reader.join(_EXIT_SECONDS / 2 ** _depth[0])
                os.killpg(self.pid, signal.SIGKILL)
        with suppress(OSError):
            if self.process is None:
                os.waitpid(self.pid, 0)
            else:
                self.process.wait()
                self.process.stdin.close()
        shutil.rmtree(self.folder, ignore_errors=True)


_idle: list[Child] = []


@atexit.register
def _dismiss() -> None:
    while _idle:
        if (child := _idle.pop()).owner == os.getpid():
            child.kill()


def forked(serve: Callable[[Callable[[bytes], None]], None]) -> Child:
    folder, parent = tempfile.mkdtemp(prefix="chaingame-"), os.getpid()
    reader, writer = os.pipe()
    flush_output()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    if pid == 0:
        try:
            collect_only_new()
            _depth[0] += 1
            os.close(reader)
            os.setpgid(0, 0)
            end_with_parent(parent)
            faulthandler.disable()
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
            # Not being in the terminal's foreground group must not stop its writing.
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            tempfile.tempdir = os.environ["TMPDIR"] = folder
            serve(partial(_write, os.fdopen(writer, "wb")))
        finally:
            os._exit(0)
    with suppress(OSError):
        os.setpgid(pid, pid)
    os.close(writer)
    return Child(pid, os.fdopen(reader, "rb"), folder)


def end_with_parent(parent: int) -> None:
    """On Linux, have the kernel kill this process when its parent dies."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)


def spawned(work: Callable[..., Any], streaming: bool) -> Child | None:
    """An interpreter that has been sent the work, or None if that cannot be pickled."""
    import cloudpickle

    try:
        request = pickle.dumps((os.getcwd(), cloudpickle.dumps((work, streaming))))
    except Exception:
        return None
    while True:
        try:
            child, fresh = _idle.pop(), False
        except IndexError:
            child, fresh = _spawn(), True
        if child.owner != os.getpid():
            continue
        if not (fresh or child.is_current()):
            child.kill()
            continue
        child.imports = Imports()
        try:
            _write(child.process.stdin, request)
        except OSError:
            child.kill()
            if fresh:
                return None
        else:
            return child


def _import_path() -> list[str]:
    """Python's imports pass over an entry that is not text."""
    return [entry for entry in sys.path if isinstance(entry, str)]


def _spawn() -> Child:
    folder = tempfile.mkdtemp(prefix="chaingame-")
    process = subprocess.Popen(
        [sys.executable, "-c", _SERVER.format(_import_path(), __package__)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder),
        start_new_session=True,
    )
    assert process.stdout is not None
    return Child(process.pid, process.stdout, folder, process)


def requests() -> Iterator[tuple[bytes, Callable[[bytes], None]]]:
    """In a spawned interpreter: each request, and how to answer. It ends with its parent."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        _pump(inbox, waiting)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while (message := waiting.get()) is not None:
        folder, request = pickle.loads(message)
        os.chdir(folder)
        yield request, partial(_write, outbox)
