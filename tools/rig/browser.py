"""Headless Chromium, for pages on loopback."""

import os
import tempfile
from pathlib import Path

from rig.process import run

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
         "--disable-background-networking", "--disable-component-update",
         "--disable-sync", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
         # The page's clock stands still while it waits for an answer.
         "--virtual-time-budget=2000"]


def _chromium(*arguments: str) -> str:
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        return run("chromium", *FLAGS, *as_root, f"--user-data-dir={profile}",
                   *arguments, timeout=180)


def rendered(url: str) -> str:
    """The document as HTML, once its scripts have run."""
    return _chromium("--dump-dom", url)


def screenshot(url: str, file: Path, width: int, height: int) -> None:
    _chromium(f"--screenshot={file}", f"--window-size={width},{height}",
              "--hide-scrollbars", url)
