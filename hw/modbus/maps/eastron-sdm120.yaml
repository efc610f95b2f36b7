# An RS-485 meter: over TCP it is reached through a Modbus gateway.
title: Eastron SDM120
unit: 1
meter:
  # The import counter, in kWh. 0x0156 looks alike but also counts export.
  energy_wh: {table: input, address: 0x0048, type: float32, scale: 1000}
  power_w: {table: input, address: 0x000C, type: float32}
