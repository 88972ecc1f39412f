"""Keeps a solver's crashes, hangs and files away from the user's process.

Work runs in a forked child on Linux, and elsewhere in a fresh interpreter that is kept for the next
call, unless the user's modules or the environment change. The variable CHAINGAME_START_METHOD
chooses `fork`, `spawn` or `none`.
"""

import io
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from .._base.errors import ChaingameError, OptionError
from .._base.modules import stamp, users_files
from ._interface import Outcome, Stop
from ._output import flush_output, write_past_silence
from ._processes import Child, forked, requests, spawned

Answer = TypeVar("Answer")
# How long work that was interrupted may take to hand in what it has.
_LAST_WORDS_SECONDS = 10.0


class Crashed(Exception):
    """The child process died without an answer."""


@dataclass
class _Role:
    """What this process is. `parent` is set in a child, and takes its messages."""

    guarded: bool = False
    parent: Callable[[str, Any], None] | None = None


_role = _Role()


def start_method() -> str:
    method = os.environ.get("CHAINGAME_START_METHOD") or (
        "fork" if sys.platform == "linux" else "spawn"
    )
    if method not in ("fork", "spawn", "none") or (method == "fork" and not hasattr(os, "fork")):
        raise OptionError(f"CHAINGAME_START_METHOD cannot be '{method}' here. Use spawn or none.")
    return method


def is_guarded() -> bool:
    """Whether a crash here would spare the user's process."""
    return _role.guarded


def mark_guarded() -> None:
    _role.guarded = True


def tell_user(text: str) -> None:
    """Write to the user's standard error, even while a solver's output is being dropped."""
    if _role.parent is not None:
        _role.parent("text", text)
    else:
        write_past_silence(text)


def isolated(
    work: Callable[..., Answer],
    seconds: float = math.inf,
    receive: Callable[[Any], None] | None = None,
    patient: bool = False,
) -> Answer:
    """Run `work` in another process, and raise TimeoutError or Crashed if it gives no answer.

    With `receive`, `work` is called with a function that sends items to it. If `patient`, Ctrl-C is
    passed on and the work may still answer. Its own children and temporary files go with it.
    """
    method, streaming = start_method(), receive is not None
    child: Child | None = None
    if method == "fork":
        child = forked(partial(serve, work, streaming))
    elif method == "spawn" and not _role.guarded:
        child = spawned(work, streaming)
    if child is not None:
        with _ending_together():
            kind, payload = _attend(child, time.monotonic() + seconds, receive, patient)
        if kind == "raised":
            raise payload
        if kind == "returned":
            return payload
    # What cannot be carried to another interpreter runs in place.
    return work(receive) if streaming else work()


class _Terminated(BaseException):
    """SIGTERM has arrived."""


@contextmanager
def _ending_together() -> Iterator[None]:
    """On SIGTERM the child, its solver and its folder go first, and then this process ends as
    usual."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def leave(*_: Any) -> None:
        raise _Terminated

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _attend(
    child: Child, deadline: float, receive: Callable[[Any], None] | None, patient: bool
) -> tuple[str, Any]:
    answered = interrupted = False
    try:
        while not answered:
            try:
                message = child.next_message(deadline)
                # Ctrl-C may also arrive while a progress line is being shown.
                while message is not None and message[0] == "text":
                    tell_user(message[1])
                    message = child.next_message(deadline)
            except KeyboardInterrupt:
                if interrupted or not patient:
                    raise
                interrupted, deadline = True, time.monotonic() + _LAST_WORDS_SECONDS
                child.interrupt()
                continue
            except TimeoutError:
                raise (KeyboardInterrupt if interrupted else TimeoutError) from None
            if message is None:
                raise KeyboardInterrupt if interrupted else Crashed("the solver's process died")
            kind, payload = message
            if kind == "item" and receive is not None:
                receive(payload)
            else:
                answered = True
    finally:
        child.release(answered)
    return kind, payload


def isolated_solve(work: Callable[[], Outcome], seconds: float) -> Outcome:
    try:
        return isolated(work, seconds) if start_method() == "fork" else work()
    except TimeoutError:
        return Outcome(None, Stop.LIMIT)
    except Crashed:
        return Outcome(None, Stop.FAILED)


class _Relay(io.TextIOBase):
    def write(self, text: str) -> int:
        tell_user(text)
        return len(text)


def serve(work: Callable[..., Any], streaming: bool, send: Callable[[bytes], None]) -> None:
    """The child's side."""
    _role.guarded = True
    _role.parent = parent = lambda kind, payload: send(pickle.dumps((kind, payload)))
    try:
        with redirect_stderr(_Relay()):
            result = work(partial(parent, "item")) if streaming else work()
        answer = pickle.dumps(("returned", result))
    except (Exception, KeyboardInterrupt) as error:
        if not isinstance(error, ChaingameError | KeyboardInterrupt):
            error.add_note("".join(traceback.format_tb(error.__traceback__)))
        try:
            answer = pickle.dumps(("raised", error))
            pickle.loads(answer)
        except Exception:
            answer = pickle.dumps(("raised", RuntimeError(f"{type(error).__name__}: {error}")))
    flush_output()
    send(answer)


def serve_spawned() -> None:
    """The main loop of a spawned interpreter. Its standard streams carry the messages."""
    for request, send in requests():
        try:
            work, streaming = pickle.loads(request)
        except Exception:
            _tell_files(send)
            send(pickle.dumps(("unreadable", None)))
        else:
            serve(partial(_then_tell_files, work, send), streaming, send)


def _then_tell_files(work: Callable[..., Any], send: Callable[[bytes], None], *given: Any) -> Any:
    try:
        return work(*given)
    finally:
        _tell_files(send)


def _tell_files(send: Callable[[bytes], None]) -> None:
    send(pickle.dumps(("files", {file: stamp(file) for file in users_files()})))
