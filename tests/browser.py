"""Pages, opened in Chromium with no network."""

import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --enable-logging=stderr --virtual-time-budget=90000"""


def needs(program):
    if not (os.environ.get("MASSMAP_TEST_EVERYTHING") or shutil.which(program)):
        pytest.skip(f"needs {program}")


def opened(page, *flags):
    """The page once it is drawn, and its lines on the console."""
    needs("chromium")
    flags += (*FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0), "--dump-dom")
    flags += ("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent / 'profile'}")
    shown = subprocess.run(
        ["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=200, check=True
    )
    return shown.stdout, [line for line in shown.stderr.splitlines() if ":CONSOLE" in line]


def measured(page, widths):
    """For each width, what a frame of that width makes of the page; and the console's lines."""
    frames = "".join(
        f'<iframe src="{page.name}" width="{w}" height="900"></iframe>' for w in widths
    )
    script = """<script>onload = () => document.title = JSON.stringify(
        [...document.querySelectorAll("iframe")].map(({contentWindow: w}) => ({
            overflow: w.document.documentElement.scrollWidth - w.innerWidth,
            pictures: [...w.document.images].map(i => i.naturalWidth),
            requests: w.performance.getEntriesByType("resource").length,
            scripts: w.document.scripts.length,
            text: escape(w.document.body.innerText)})))</script>"""
    (outer := page.with_name("frames.html")).write_text(frames + script)
    shown, console = opened(outer, "--allow-file-access-from-files")
    return json.loads(re.search("<title>(.*?)</title>", shown)[1]), console
