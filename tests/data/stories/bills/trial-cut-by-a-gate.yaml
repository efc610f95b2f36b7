# A slow car comes seconds before a gate, and must still be measured in time.
prices: [0.29, 0.33, 0.16, 0.14, 0.24, 0.34, 0.16, 0.3, 0.15, 0.3]
market: {slot_minutes: 15, standard_rate: 0.35}
homes:
  a:
    agent:
      profile:
      - by: 06:00
        must: {kwh: 32.0, up_to: 0.8}
      wiring: {phases: 3}
    car: {kw: 6.74, phases: 3}
events:
- {hour: 0.98, home: a, do: plug}
- {hour: 6, home: a, do: unplug}
hours: 8
expect:
  a:
    kwh: [31.9, 32.1]
