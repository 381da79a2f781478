# without-bpf.py COMMAND...: runs it with bpf(2) refused, as the unit's SystemCallFilter does without the drop-in.
import ctypes, errno, os, struct, sys

BPF, PR_SET_SECCOMP, SECCOMP_MODE_FILTER = 321, 22, 2
STEPS = [
    (0x20, 0, 0, 0),  # load the call's number
    (0x15, 0, 1, BPF),  # unless it is this one, skip a step
    (0x06, 0, 0, 0x50000 | errno.EPERM),  # fail
    (0x06, 0, 0, 0x7FFF0000),  # allow
]
steps = ctypes.create_string_buffer(b''.join(struct.pack('HBBI', *step) for step in STEPS))
assert ctypes.CDLL(None).prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, struct.pack('HP', len(STEPS), ctypes.addressof(steps))) == 0
os.execvp(sys.argv[1], sys.argv[1:])
