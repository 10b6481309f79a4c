"""slplink in a process that is the user's: a script, or a Jupyter kernel."""

import subprocess
import sys
from pathlib import Path

import pytest
from jupyter_client import KernelManager

CELL = """
import sys, time, slplink
sys.modules["ipywidgets"] = None

class Slow(slplink.ZF):
    def precode(self, problem):
        time.sleep(0.1)
        return super().precode(problem)

results = slplink.run(precoders=Slow, users=2, antennas=2, sinr_db=[0, 3], realizations=2000, workers=1)
results.plot().show()
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["user", "slplink"])
def test_threads_devices_and_random_streams_are_left_as_they_were_found(monkeypatch, first):
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    result = subprocess.run([sys.executable, Path(__file__).with_name("guest.py"), first], capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


@pytest.mark.slow
def test_a_notebook_shows_progress_and_one_figure_without_widgets(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    kernel, messages = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json")), []
    kernel.start_kernel(cwd=tmp_path)
    client = kernel.client()
    try:
        client.start_channels()
        client.wait_for_ready(60)
        reply = client.execute_interactive(CELL, output_hook=messages.append, timeout=120)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    shown = [message["content"].get("data", {}) for message in messages]
    progress = [data["text/plain"] for data in shown if "<progress" in data.get("text/html", "")]
    assert len(set(progress)) > 2 and "100%" in progress[-1]
    assert sum("image/png" in data for data in shown) == 1
    assert not [message["content"] for message in messages if message["content"].get("name") == "stderr"]
