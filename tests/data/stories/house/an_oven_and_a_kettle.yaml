# A fuse of 25 A is 5.75 kW. The car gives way, and still gets what it must.
prices: [0.1]
market: {standard_rate: 0.3}
homes:
  a:
    agent:
      profile: [{by: "06:00", must: {kwh: 14, up_to: 0.8}}]
      house: {fuse_amps: 25}
    car: {kw: 3.68}
    house: {kw: 0.4}
events:
- {hour: 0, home: a, do: plug}
- {hour: 0.5, home: a, do: house_load, kw: 3.4}
- {hour: 2.5, home: a, do: house_load, kw: 5.4}
- {hour: 2.55, home: a, do: house_load, kw: 3.4}
- {hour: 2.6, home: a, do: house_load, kw: 5.4}
- {hour: 2.65, home: a, do: house_load, kw: 3.4}
- {hour: 3, home: a, do: house_load, kw: 0.4}
- {hour: 6, home: a, do: unplug}
hours: 7
expect:
  a: {kwh: [13.9, 14.1]}
