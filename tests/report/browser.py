"""Using a page in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pytest


def seen_by(reader, page, folder):
    """Open the page with the script `reader` added, and return the JSON that it leaves in the title."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    copy = folder / "page.html"
    copy.write_bytes(page.read_bytes() + reader.encode())
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={folder}",
    ]
    dom = subprocess.run(
        [browser, *options, "--dump-dom", copy.as_uri()], capture_output=True, check=True, timeout=120
    ).stdout.decode()
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
