import socket

from service.address import free_port


def test_a_free_port_is_given_to_nobody_else_and_can_be_served_on():
    ports = [free_port() for _ in range(500)]
    assert len(set(ports)) == len(ports)
    socket.create_server(("127.0.0.1", ports[0])).close()
