"""What both ends agree on: money, slots, messages, topics, bills and the MQTT link."""
