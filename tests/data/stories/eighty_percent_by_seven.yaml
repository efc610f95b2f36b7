# From 35% to 80% of 50 kWh is 22.5 kWh in the battery, and 25 at the meter.
prices: [0.3, 0.3, 0.1, 0.1, 0.1, 0.1, 0.2]
market: {standard_rate: 0.5}
homes:
  a:
    agent:
      wiring: {max_amps: 32}
      car: {battery_kwh: 50}
      profile: [{by: "07:00", must: {percent: 80, kwh: 10, up_to: 0.8}}]
    car: {kw: 7.36, battery_kwh: 50, percent: 35}
events:
- {hour: 0, home: a, do: plug}
- {hour: 7, home: a, do: unplug}
hours: 8
expect:
  a: {percent: [79.5, 81], kwh: [24.8, 25.3], billed: [2.4, 2.7]}
