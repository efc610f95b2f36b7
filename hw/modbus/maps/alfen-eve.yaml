title: Alfen Eve (NG9xx)
also: [alfen-ng9xx]
notes: >-
  It needs the Active Load Balancing licence, with the data source "Energy Management System".
  Unit 2 is the second socket. Without the agent it uses the safe current that its installer set.
charger:
  status:
    mode3: {table: holding, address: 1201, type: text, length: 5}
  states:
    - {is: A, when: {mode3: [A, E]}} # It shows E when no car is there.
    - {is: B, when: {mode3: [B1, B2, C1, D1]}}
    - {is: C, when: {mode3: [C2]}}
    - {is: D, when: {mode3: [D2]}}
    - {is: F, when: {mode3: [F]}}
  withholding: {mode3: [B1, C1, D1]}
  current_a: &current {table: holding, address: 1210, type: float32}
  read_back: *current
  # Reads do not renew the limit, and even a limit of zero expires.
  watchdog_seconds: 60
  keepalive: current
  safe_current_a: {table: holding, address: 1212, type: float32}
meter:
  energy_wh: {table: holding, address: 374, type: float64}
  power_w: {table: holding, address: 344, type: float32}
