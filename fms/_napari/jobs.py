"""Run work off the interface's thread, with progress, a way to cancel, and its messages."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from magicgui.widgets import Container, Label, ProgressBar, PushButton
from napari.utils.notifications import notification_manager, show_warning
from qtpy.QtCore import QCoreApplication, Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

POLL_MILLISECONDS = 50

Item = TypeVar("Item")

# One job at a time: each uses all the cores, and Python has one set of warning filters.
_THREAD = ThreadPoolExecutor(1, thread_name_prefix="fms-napari")


class Job:
    """What the work and the interface share."""

    future: Future[Any]

    def __init__(self) -> None:
        self.done, self.total = 0, 0
        self.warnings: list[warnings.WarningMessage] = []
        self.cancelled = threading.Event()

    def counting(self, items: Iterable[Item], total: int) -> Iterator[Item]:
        """Pass items on as the job's steps, and stop between two of them if it is cancelled."""
        self.total = total
        for item in items:
            if self.cancelled.is_set():
                raise CancelledError
            yield item
            self.done += 1

    def run(self, work: Callable[["Job"], Any]) -> Any:
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always", UserWarning)
            return work(self)


Plan = tuple[Callable[[Job], Any], Callable[[Any], str]]
"""The work, which must not touch the interface, and what shows its result and sums it up."""


class JobPanel(Container):
    """A button that starts what `plan` returns, and the state of that job."""

    def __init__(self, verb: str, plan: Callable[[], Plan], can_cancel: bool = True) -> None:
        self.start, self.cancel = PushButton(text=verb), PushButton(text="Cancel")
        self.progress, self.status = ProgressBar(), Label()
        super().__init__(
            widgets=[self.start, self.progress, self.cancel, self.status], labels=False
        )
        self.margins = (0, 0, 0, 0)
        self.status.native.setWordWrap(True)
        self.status.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self._plan, self._can_cancel, self._job = plan, can_cancel, Job()
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.start.clicked.connect(self._start)
        self.cancel.clicked.connect(self._cancel)
        self._set_busy(False)

    def _start(self) -> None:
        try:
            work, self._show = self._plan()
        except ValueError as error:
            self._fail(error)
            return
        self._job = job = Job()
        if (application := QCoreApplication.instance()) is not None:
            application.aboutToQuit.connect(job.cancelled.set)
        job.future = _THREAD.submit(job.run, work)
        self._set_busy(True)

    def _cancel(self) -> None:
        """Free the panel at once; the thread stops after its present step."""
        self._job.cancelled.set()
        self._job.future.cancel()
        self._set_busy(False, "Cancelled.")

    def _poll(self) -> None:
        job = self._job
        if not job.future.done():
            self.progress.max = job.total if job.total > 1 else 0  # 0 makes the bar pulse
            self.progress.value = min(job.done, self.progress.max)
            return
        self._job = Job()  # or the result would outlive its layer
        self._set_busy(False)
        messages = list(dict.fromkeys(str(warning.message) for warning in job.warnings))
        for message in messages:
            show_warning(message)
        try:
            self.status.value = "\n".join([self._show(job.future.result()), *messages])
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.status.value = str(error) or type(error).__name__
        notification_manager.receive_error(type(error), error, error.__traceback__)

    def _set_busy(self, busy: bool, status: str = "") -> None:
        self.start.enabled, self.progress.visible = not busy, busy
        self.cancel.visible = busy and self._can_cancel
        self.status.value, self.progress.max = status, 0
        if busy:
            self._timer.start(POLL_MILLISECONDS)
        else:
            self._timer.stop()


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"
