import contextlib
import os
import shutil
import socket
import subprocess

import pytest

from protocol.link import Broker
from service.address import free_port


def program(name, package=None):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip(f"needs the system package {package or name}")
    return path


@contextlib.contextmanager
def mosquitto_process(folder, port=None):
    port = port or free_port()
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    command = [program("mosquitto"), "-c", config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("running" in line for line in process.stderr), "Mosquitto did not start"
            socket.create_connection(("127.0.0.1", port)).close()
            yield Broker(host="127.0.0.1", port=port)
        finally:
            process.terminate()
