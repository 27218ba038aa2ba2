"""The commands of docs/clusters.md, run as they stand there."""

import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent


def commands_under(heading):
    """The blocks of commands in one section."""
    page = (ROOT / "docs" / "clusters.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```console\n(.*?)```", section, re.DOTALL)


def run_shell(commands, folder, environment, prefix=()):
    done = subprocess.run(
        [*prefix, "bash", "-euc", commands],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=1800,
    )
    assert done.returncode == 0, done.stderr[-3000:]
