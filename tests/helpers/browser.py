import os
import re
import subprocess


def rendered(chromium, page, tmp_path, webgl=True):
    """The body after its scripts have run, without them, and what the page logged."""
    flags = (
        "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    )
    flags += " --disable-sync"
    flags += " --use-angle=swiftshader --enable-unsafe-swiftshader" if webgl else " --disable-gpu"
    flags += " --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [
        chromium,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}/profile",
    ]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, check=True, timeout=300)
    return re.sub(r"<script.*?</script>", "", done.stdout, flags=re.S).partition("<body")[2], done.stderr
