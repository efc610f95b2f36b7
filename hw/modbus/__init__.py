"""One Modbus driver for every device. What differs between devices is a YAML register map."""
