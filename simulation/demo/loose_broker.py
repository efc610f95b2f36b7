"""A broker in a process of its own, so that it can be killed. Loopback only, and no logins."""

import asyncio
import sys

from amqtt.broker import Broker

from service.logs import LogSettings, configure_logging


async def main(port: int) -> None:
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    await Broker({"listeners": listeners, "plugins": anyone}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    configure_logging(LogSettings(level="error"))
    asyncio.run(main(int(sys.argv[1])))
