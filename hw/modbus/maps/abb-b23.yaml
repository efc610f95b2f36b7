title: ABB B23
notes: Its factory serial settings are not known here, so read the meter's menu.
meter:
  energy_wh: {table: holding, address: 0x5000, type: uint64, scale: 10, missing: [0xFFFFFFFFFFFFFFFF]}
  power_w: {table: holding, address: 0x5B14, type: int32, scale: 0.01, missing: [0x7FFFFFFF]}
  currents_a:
    - {table: holding, address: 0x5B0C, type: uint32, scale: 0.01, missing: [0xFFFFFFFF]}
    - {table: holding, address: 0x5B0E, type: uint32, scale: 0.01, missing: [0xFFFFFFFF]}
    - {table: holding, address: 0x5B10, type: uint32, scale: 0.01, missing: [0xFFFFFFFF]}
