// Plays a wallbox with ocpp-rpc in strict mode, which checks every frame against the schemas.
// Usage: node wallbox.js URL PROTOCOL. It prints one line of JSON for each call that it receives.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, protocol] = process.argv.slice(2);
const modern = protocol === "ocpp2.0.1";
const client = new RPCClient({ endpoint, identity: "peer", protocols: [protocol], strictMode: true });
const say = (line) => console.log(JSON.stringify(line));
const timestamp = () => new Date().toISOString();
let seqNo = 0;
let transactionId;

client.on("strictValidationFailure", (event) => say({ invalid: event.error.message }));

function event(eventType, chargingState, wh) {
  return client.call("TransactionEvent", {
    eventType, timestamp: timestamp(), triggerReason: "RemoteStart", seqNo: seqNo++,
    transactionInfo: { transactionId: "t1", chargingState },
    idToken: { idToken: "fairplug", type: "Central" },
    meterValue: [{ timestamp: timestamp(), sampledValue: [{ value: wh }] }],
  });
}

function status(old, modernStatus) {
  return client.call("StatusNotification", modern
    ? { timestamp: timestamp(), connectorStatus: modernStatus, evseId: 1, connectorId: 1 }
    : { connectorId: 1, errorCode: "NoError", status: old });
}

async function begin() {
  if (modern) {
    await event("Started", "EVConnected", 5000);
    return event("Updated", "Charging", 5100);
  }
  await client.call("Authorize", { idTag: "fairplug" });
  ({ transactionId } = await client.call("StartTransaction",
    { connectorId: 1, idTag: "fairplug", meterStart: 5000, timestamp: timestamp() }));
  await client.call("MeterValues",
    { connectorId: 1, transactionId, meterValue: [{ timestamp: timestamp(), sampledValue: [{ value: "5100" }] }] });
  await status("Charging");
}

async function end() {
  await (modern
    ? event("Ended", "EVConnected", 5200)
    : client.call("StopTransaction", { transactionId, meterStop: 5200, timestamp: timestamp() }));
  await status("Unavailable", "Unavailable");
}

client.handle(({ method, params }) => {
  say({ method });
  if (method.endsWith("StartTransaction")) setImmediate(begin);
  if (method.endsWith("StopTransaction")) setImmediate(end);
  if (method === "GetConfiguration") return { configurationKey: [] };
  const echo = (each) => ({ attributeStatus: "Accepted", component: each.component, variable: each.variable });
  if (method === "GetVariables") return { getVariableResult: params.getVariableData.map(echo) };
  if (method === "SetVariables") return { setVariableResult: params.setVariableData.map(echo) };
  return { status: "Accepted" };
});

(async () => {
  await client.connect();
  await client.call("BootNotification", modern
    ? { reason: "PowerUp", chargingStation: { vendorName: "peer", model: "peer" } }
    : { chargePointVendor: "peer", chargePointModel: "peer" });
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "peer" });
  await status("Preparing", "Occupied");
})();
