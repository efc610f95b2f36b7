"""A simulated car, wallbox and meter, and the real Modbus server that shows them."""
