"""Ctrl-C at random moments, sent to the whole process group as a terminal does.

python -m eval.checks.interrupts [COUNT]
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter

COMMANDS = {
    "generate --drops 100000": 4,
    "generate --drops 100000 --workers 2": 8,
    "reproduce": 5,
    "evaluate --policies waterfill+search,mm --drops 500": 5,
    "train": 14,
}
"""Each with the latest moment, in seconds."""


def interrupt(command: str, after: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, "-m", "cfml", *command.split(), "--out", folder],
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(after)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate()[1]
    code = process.returncode if process.returncode >= 0 else 128 - process.returncode  # as a shell shows it
    return f"exit {code}" + ", with a traceback" * ("Traceback" in errors)


if __name__ == "__main__":
    rng, rounds = random.Random(0), int(sys.argv[1]) // len(COMMANDS) if sys.argv[1:] else 20
    for command, latest in COMMANDS.items():
        print(command, dict(Counter(interrupt(command, rng.uniform(0.1, latest)) for _ in range(rounds))), flush=True)
