"""A navigator that speaks the protocol from its documentation, and does one thing wrong when asked."""

import json
import os
import signal
import struct
import subprocess
import sys
import time

fault, notes = sys.argv[1], {"arguments": sys.argv[3:], "pids": [os.getpid()]}


def send(kind, payload=b""):
    sys.stdout.buffer.write(struct.pack("<4sI", kind, len(payload)) + payload)
    sys.stdout.buffer.flush()


def note(**more):
    notes.update(more)
    with open(sys.argv[2] + ".draft", "w") as file:
        json.dump(notes, file)
    os.replace(file.name, sys.argv[2])


if fault == "family":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    notes["pids"] += [subprocess.Popen(["sleep", "100"], start_new_session=own).pid for own in (False, True)]
print("last words", file=sys.stderr, flush=True)
while head := sys.stdin.buffer.read(8):
    kind, size = struct.unpack("<4sI", head)
    payload = sys.stdin.buffer.read(size)
    if kind == b"FACT":
        note(facts=payload.decode())
        if fault == "stillborn":
            sys.exit(4)
        send(b"HELO", struct.pack("<I", 2 if fault == "version" else 1))
    elif kind != b"STAT":
        if kind.decode() not in notes:
            note(**{kind.decode(): payload.hex()})
        send(b"DONE")
    else:
        t, x, y, z = struct.unpack_from("<4d", payload)
        answer = struct.pack("<14dI", x, y, z, *[0] * 11, 0)
        if t > 0.1:
            faults = {
                "exit": lambda: sys.exit(3),
                "crash": lambda: os.kill(os.getpid(), signal.SIGKILL),
                "hang": lambda: time.sleep(100),
                "family": lambda: time.sleep(100),
                "chatter": lambda: [send(b"NUMB", b"n\0" + bytes(8)) for _ in range(10**9)],
                "print": lambda: print("hi", flush=True),
                "short": lambda: send(b"SETP", b"123"),
                "huge": lambda: os.write(1, b"SETP\xff\xff\xff\xff"),
                "nan": lambda: send(b"SETP", struct.pack("<14dI", *[float("nan")] * 14, 0)),
                "status": lambda: send(b"SETP", struct.pack("<14dI", *[0] * 14, 9)),
                "fail": lambda: send(b"FAIL", b"no map"),
                "name": lambda: send(b"NUMB", b"=cmd()\0" + bytes(8)),
                "dots": lambda: send(b"DOTS", b"d\0" + bytes(16)),
                "flood": lambda: sys.stderr.write("x" * 300_000 + "\n"),
            }
            faults.get(fault, list)()
        send(b"SETP", answer)
