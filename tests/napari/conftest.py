import importlib.util
import os
import sys

import pytest

NEEDS = "needs napari, pytest-qt and a display: run nox -s napari"


@pytest.fixture
def viewer(request, monkeypatch):
    """The real viewer, with the plugins that are installed."""
    has_display = sys.platform != "linux" or "DISPLAY" in os.environ
    if not (has_display and all(map(importlib.util.find_spec, ("napari", "pytestqt")))):
        pytest.skip(NEEDS)
    import napari

    request.getfixturevalue("qtbot")
    monkeypatch.setattr("napari.settings.NapariSettings.save", lambda *_, **__: None)  # the user's
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def widget(viewer):
    """Open a widget as the Plugins menu does."""
    return lambda name: viewer.window.add_plugin_dock_widget("faster-meanshift", name)[1]


@pytest.fixture
def press(viewer, request):
    """Press a panel's button, wait for the job to end, and return what the panel then says."""
    qtbot = request.getfixturevalue("qtbot")

    def press(panel):
        panel.start.native.click()
        qtbot.waitUntil(lambda: panel.start.enabled, timeout=300_000)
        return panel.status.value

    return press


@pytest.fixture
def notifications(viewer):
    from napari.utils.notifications import notification_manager

    notification_manager.records.clear()
    return notification_manager.records
