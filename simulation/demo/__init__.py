"""A street for a day: the real agent, aggregator, broker and Modbus, and simulated cars."""
