title: Eastron SDM630 and SDM72 (v1 and v2)
also: [eastron-sdm72, eastron-sdm72-v1, eastron-sdm72-v2]
notes: Some are set to even parity, so read the meter's menu.
serial: {baud: 9600}
request_gap_ms: 100
meter:
  energy_wh: {table: input, address: 0x0048, type: float32, scale: 1000}
  # 0x000C, the single-phase models' power, is only L1 here.
  power_w: {table: input, address: 0x0034, type: float32}
  currents_a: # The SDM72 v1 has none.
    - {table: input, address: 0x0006, type: float32}
    - {table: input, address: 0x0008, type: float32}
    - {table: input, address: 0x000A, type: float32}
