"""Record the launches that the product makes, and repeat them in an instrumented program."""

import os
import subprocess
from collections import Counter
from contextlib import contextmanager

from tests.emulator import build


@contextmanager
def recorded(machine):
    machine.recording = []
    try:
        yield machine.recording
    finally:
        machine.recording = None


def _by_module(recording):
    modules = {}
    for kernel, record in recording:
        modules.setdefault(kernel.module, []).append((kernel.name, record))
    return modules.items()


def _run(program, launches):
    # ThreadSanitizer cannot cope with the widest address randomisation of recent kernels.
    can_fix_addresses = (
        subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0
    )
    command = ["setarch", "-R", program] if can_fix_addresses else [program]
    records = b"".join(record for _, record in launches)
    options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
    return subprocess.run(command, input=records, capture_output=True, env=os.environ | options)


def sanitize(recording, sanitizer, edit=lambda code: code):
    """What the sanitizer reports about these launches. `edit` can plant a bug in the source."""
    report = ""
    for module, launches in _by_module(recording):
        program = build.replayer(edit(module.code), module.options, module.names, sanitizer)
        done = _run(program, launches)
        if done.returncode:
            report += f"exit status {done.returncode}\n{done.stderr.decode()}"
    return report


def traffic(recording):
    """The bytes of device memory that each kernel reads and writes in these launches."""
    moved = Counter()
    for module, launches in _by_module(recording):
        done = _run(build.traffic_counter(module.code, module.options, module.names), launches)
        done.check_returncode()
        for (name, _), size in zip(launches, done.stdout.split(), strict=True):
            moved[name] += int(size)
    return moved
