"""A format-1 agent and its car, as the aggregator hears them: JSON, and targets followed."""

import json

import msgspec

from aggregator.runtime.stored_market import Arrival
from protocol.wire import decode_up

HOUR = 3600


class ReleasedAgent:
    def __init__(self, stored, watts):
        """It goes on from `stored`, a session as a format-1 ledger holds it."""
        self.charger, self._watts, self._plan = stored["charger"], watts, stored["plan"]
        self._metering, bid = stored["metering"], stored["bid"]
        report = {key: bid[key] for key in ("revision", "values", "rate")}
        self._update = {
            "session": stored["id"],
            "seq": stored["seq"],
            "metering": self._metering,
            "report": report | {"leave_at": HOUR * (bid["last_slot"] + 1)},
            "outside": None,
            "store": stored["store"],
        }

    def charge(self, start, end):
        """Within one slot, and only as far as a fixed target says."""
        slot, plan, readings = start // HOUR, self._plan, self._metering["readings"]
        latest = readings[-1]
        taken = latest["meter_wh"] - self._metering["start_wh"] - latest["outside_wh"]
        targets = {
            t["slot"]: t["wh"] for t in plan["targets"] if t["slot"] <= plan["fixed_through"]
        }
        wh = max(0, min(targets.get(slot, 0) - taken, self._watts * (end - start) // HOUR))
        if wh:
            if (latest["at"] - 1) // HOUR == slot:
                readings.pop()
            readings.append(latest | {"at": end, "meter_wh": latest["meter_wh"] + wh})
        return self._send_update(end, wh * HOUR // (end - start))

    def leave(self, now):
        self._metering["left_at"] = now
        return self._send_update(now, 0)

    def follow(self, now, plan):
        self._plan = json.loads(msgspec.json.encode(plan))
        return self._arrival(now, "ack", {key: self._plan[key] for key in ("session", "seq")})

    def _send_update(self, now, watts):
        self._update["seq"] += 1
        return self._arrival(now, "update", self._update | {"watts": watts})

    def _arrival(self, now, kind, message):
        topic = f"fairplug/v1/{self.charger}/up/{kind}"
        return Arrival(now, self.charger, decode_up(topic, json.dumps(message).encode()))
