# One home's charger. Every key is explained in docs/settings.md.
charger: home-01 # `fairplug-aggregator enroll` writes a file like this, with the login in it.
broker: {host: 127.0.0.1, port: 1883}
store: agent.db

wallbox: {device: phoenix-em-cp-pp-eth, host: wallbox.local}
meter: {device: eastron-sdm120, host: meter-gateway.local}
wiring: {phases: 1, max_amps: 16} # 3.7 kW. `fairplug-agent check` says if the cap is lower.

timezone: Asia/Tokyo
profile:
  # By 07:00, 9 kWh at up to 40 a kWh, and 9 more at up to 15.
  - days: weekdays
    by: "07:00"
    must: {kwh: 9, up_to: 40}
    extra: {kwh: 9, up_to: 15}
  - days: [sat, sun]
    by: "10:00"
    must: {kwh: 6, up_to: 30}

# The driver's page. `fairplug-agent pair` shows its code.
web: {listen: "0.0.0.0:8080", password_file: pairing-code}
