import subprocess

from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from service.address import free_port
from tests.support.brokers import mosquitto_process
from tests.support.commands import command
from tests.support.settings import agent_file, devices
from tests.support.waiting import until


async def test_an_agent_starts_before_its_broker_and_its_wallbox(tmp_path):
    broker, modbus, log = free_port(), free_port(), tmp_path / "log"
    file = agent_file(tmp_path, broker={"host": "127.0.0.1", "port": broker}, **devices(modbus))
    run = command("agent", "run", "-s", file)
    with log.open("w") as out, subprocess.Popen(run, stderr=out) as agent:  # noqa: ASYNC220
        try:
            await until(lambda: "unreachable" in log.read_text() and "trouble" in log.read_text())
            with mosquitto_process(tmp_path, broker):
                async with serve_tcp(phoenix_with_meter(Wallbox(lambda: 0)), port=modbus):
                    await until(lambda: "broker connected" in log.read_text())
                    await until(lambda: "no car is plugged in" in log.read_text())
        finally:
            agent.terminate()
    assert agent.returncode == 0
    assert "Traceback" not in log.read_text()
