// Serves an OCF collection, changes both of its members with one SenML patch, and reads them in either protocol.
import { createBridge } from 'onem2m-senml-bridge';
import { batchToRecords } from 'onem2m-senml-bridge/ocf';

const baselines = [
  { href: '/room', rep: { rt: ['oic.wk.col'], links: [{ href: '/light' }, { href: '/heating' }] } },
  { href: '/light', rep: { rt: ['oic.r.switch.binary'], if: ['oic.if.a'], value: false } },
  { href: '/heating', rep: { rt: ['oic.r.temperature'], if: ['oic.if.a'], temperature: 20.5 } },
];

const bridge = await createBridge({ httpPort: 0, coapPort: null });
await bridge.engine.patch('/', batchToRecords(baselines));
const { http } = await bridge.listen();

function sendPack(method, pack) {
  const headers = { 'Content-Type': 'application/senml-etch+json' };
  return fetch(`${http}/room`, { method, headers, body: JSON.stringify(pack) });
}

const patched = await sendPack('PATCH', [
  { n: 'light/value', vb: true },
  { n: 'heating/temperature', v: 22.5 },
]);
console.log(patched.status);
// 204

const fetched = await sendPack('POST', [{ n: 'heating/temperature' }]);
console.log(await fetched.text());
// [{"n":"heating/temperature","v":22.5}]

const batch = await fetch(`${http}/room?if=oic.if.b`);
console.log(await batch.text());
// [{"href":"/light","rep":{"value":true}},{"href":"/heating","rep":{"temperature":22.5}}]

await bridge.close();
