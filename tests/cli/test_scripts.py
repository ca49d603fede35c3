"""scanlab as a user's script and terminal meet it."""

import os
import pty
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_a_terminal_gets_a_bar(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import scanlab\n"
        "study = scanlab.Study(map={'name': 'grid'}, cases={'total': 9}, methods={'c': {}})\n"
        "print(scanlab.run(study, workers=1).power().replicates.item())\n"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment,
        timeout=120,
    )
    os.set_blocking(screen, False)
    shown = b""
    with pytest.raises(BlockingIOError):
        while True:
            shown += os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    assert (done.returncode, done.stdout) == (0, b"1000\n")
    assert "━" in shown.decode()
    assert b"a second, 0:00:00 left" in shown
