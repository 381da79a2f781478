# KEEPING_PORT=N gunicorn wsgi:application. A trace of a worker must name each line marked LEAK, and none marked OK.
import os

import requests

URL = 'http://127.0.0.1:%s/' % os.environ['KEEPING_PORT']
session = requests.Session()
kept = []


def fetch(**options):
    return session.get(URL, **options)  # OK: every caller shares it


def application(environ, start_response):
    if environ['PATH_INFO'] == '/leak':
        fetch()  # OK, though it opens the connection
        kept.append(fetch(stream=True))  # LEAK borrower
        kept.append(requests.get(URL, stream=True))  # LEAK opener
        requests.get(URL)  # OK
    start_response('200 OK', [('Content-Length', '3')])
    return [b'ok\n']
