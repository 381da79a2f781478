# Holds CLOSE_WAIT sockets, and forks children that share them. Each line on stdin is a step, and each gets one line back.
import os, resource, signal, socket, sys

resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
listener = socket.create_server(('127.0.0.1', 0))
held, children = [], []


def stuck():
    socket.create_connection(listener.getsockname()).close()
    one = listener.accept()[0]
    one.recv(1)
    return one


def fork(prepare=lambda: None):
    ready, tell = os.pipe()
    children.append(os.fork())
    if children[-1] == 0:
        kept = prepare()
        os.close(tell)
        signal.pause()
    os.close(tell)
    os.read(ready, 1)
    os.close(ready)


def close_all():
    while held:
        held.pop().close()


def only(*kept):
    for one in held:
        if one not in kept:
            one.close()


def reap():
    if children:
        os.kill(children[0], signal.SIGKILL)
        os.waitpid(children.pop(0), 0)


STEPS = {
    'leak': lambda: held.append(stuck()),
    'flood': lambda: held.extend(stuck() for _ in range(500)),
    'close': close_all,
    'pass': lambda: stuck().close(),
    'fork': fork,
    # A worker with one stuck socket that nobody else has.
    'worker': lambda: fork(lambda: (close_all(), stuck())),
    # A worker for one connection, of which the parent keeps a copy.
    'hand-over': lambda: (held.append(stuck()), fork(lambda: only(held[-1]))),
    'reap': reap,
}
for line in sys.stdin:
    STEPS[line.strip()]()
    print('done', flush=True)
