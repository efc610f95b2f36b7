# One street. Every key is explained in docs/settings.md.
ledger: ledger.db

# With no `broker`, the embedded one listens on 127.0.0.1:1883.
# `fairplug-aggregator init` writes settings with TLS, or for Mosquitto.

# The operator's page. `fairplug-aggregator password` shows its password.
web: {listen: "127.0.0.1:8081", password_file: operator-password}

markets:
  - name: street
    currency: JPY
    timezone: Asia/Tokyo
    slot_minutes: 60 # 15, 30 or 60, to match the prices. Fixed once the market has run.
    standard_rate: 31 # A kWh outside the auction costs at least this.
    prices: {file: prices.csv}
    supply:
      spare_solar:
        - {from: "10:00", to: "15:00", kw: 6}
      extra_car_cost: 0.5
