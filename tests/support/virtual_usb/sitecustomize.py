"""On PYTHONPATH, shows a command the virtual boards as its only USB ports, and keeps its downloads local."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo


def _comports(include_links=False):
    ports = []
    for path in Path(os.environ["VIRTUAL_USB"]).glob("*.json"):
        with suppress(FileNotFoundError):
            fields = json.loads(path.read_text())
            ports.append(ListPortInfo(fields["device"], skip_link_detection=True))
            vars(ports[-1]).update(fields)
    return ports


def _keep_local(event, arguments):
    if event == "urllib.Request" and urlsplit(arguments[0]).hostname != "127.0.0.1":
        raise OSError("tests download only from their own server")


list_ports.comports = _comports
sys.addaudithook(_keep_local)
