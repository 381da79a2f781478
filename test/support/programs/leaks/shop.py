# shop.py CLOSING_PORT KEEPING_PORT, on Python 3.6 or later. A trace must name each line marked LEAK, and none marked OK.
import asyncio, os, socket, sys, threading, time

HOST, CLOSING = 'localhost', int(sys.argv[1])
kept = []


def dial():
    return socket.create_connection((HOST, CLOSING))  # OK: every caller shares it


def größe():
    kept.append(dial())  # LEAK socket
    dial().close()  # OK
    dial()  # OK: dropped, and so closed at once
    kept.append(open('/etc/passwd'))  # LEAK file
    open('/etc/passwd').close()  # OK
    kept.append(os.dup(0))  # LEAK copy, by fcntl
    kept.append(os.pipe())  # LEAK pipe


async def tasks():
    while True:
        kept.append(await asyncio.open_connection('127.0.0.1', CLOSING))  # LEAK asyncio
        (await asyncio.open_connection('127.0.0.1', CLOSING))[1].close()  # OK
        kept.append(await asyncio.ensure_future(asyncio.open_connection('127.0.0.1', CLOSING)))  # a task of its own
        await asyncio.sleep(0.3)


def loop():
    asyncio.new_event_loop().run_until_complete(tasks())  # OK: it only starts the loop


threading.Thread(target=loop, daemon=True).start()
for count in range(1, 9999):
    thread = threading.Thread(target=größe)
    thread.start()
    thread.join()
    print('round', count, flush=True)
    time.sleep(0.3)
