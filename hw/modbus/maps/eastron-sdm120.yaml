title: Eastron SDM120 and SDM230
also: [eastron-sdm230]
notes: Some are set to 9600 baud or even parity, so read the meter's menu.
serial: {baud: 2400}
request_gap_ms: 100
meter:
  # The import counter, in kWh. 0x0156 looks alike but also counts export.
  energy_wh: {table: input, address: 0x0048, type: float32, scale: 1000}
  power_w: {table: input, address: 0x000C, type: float32}
  currents_a:
    - {table: input, address: 0x0006, type: float32}
