"""The embedded MQTT broker, for the demo and for one-box installs. It asks for no password."""

import contextlib
from collections.abc import AsyncIterator

from amqtt.broker import Broker as AmqttBroker
from amqtt.errors import BrokerError

from aggregator.settings import EmbeddedBroker
from protocol.link import Broker
from protocol.parsing import InputError


@contextlib.asynccontextmanager
async def embedded_broker(settings: EmbeddedBroker) -> AsyncIterator[Broker]:
    """Run the broker, and yield where this process can reach it."""
    host = settings.host
    address = f"[{host}]:{settings.port}" if ":" in host else f"{host}:{settings.port}"
    broker = AmqttBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(
            f"embedded_broker: cannot listen on {address}: {error.__cause__}. "
            "Choose another port, or name a running broker under `broker`."
        ) from None
    try:
        yield Broker(host={"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port=settings.port)
    finally:
        await broker.shutdown()
