import { decodeCbor, encodeCbor } from '../../src/formats/cbor.js';
import { valueToRecord } from '../../src/senml/index.js';
import { startBridge } from './bridge.js';
import { tempFile } from './cleanup.js';
import { coapClientOf } from './live.js';

export const OCF = 10000;
export const [B, LL, BASELINE] = ['oic.if.b', 'oic.if.ll', 'oic.if.baseline'];

export const resource = (href, rt, name, values) => ({ href, rep: { rt: [rt], if: [name, BASELINE], ...values } });
export const light = (href, values = {}) => resource(href, 'oic.r.light', 'oic.if.a', { on: false, ...values });
export const sensor = (href) => resource(href, 'oic.r.humidity', 'oic.if.s', { humidity: 40 });
/** A Link that marks its target as Observable. */
export const link = (href, parameters = {}) => ({ href, p: { bm: 3 }, ...parameters });

/** A Collection whose Default OCF Interface is `first`. A Link may be just its href. */
export function collection(href, links, first = LL, values = {}) {
  const all = links.map((each) => (typeof each === 'string' ? link(each) : each));
  return { href, rep: { rt: ['oic.wk.col'], if: [...new Set([first, LL, B, BASELINE])], ...values, links: all } };
}

/** A bridge with these baseline representations, and an OCF client over CoAP. A reply has its decoded `body`. */
export async function startDevice(resources, options = {}) {
  const bridge = await startBridge({ load: [tempFile(resources)], ...options });
  const coap = coapClientOf(bridge.urls.coap);
  const decoded = (reply) => reply && { ...reply, body: reply.format === OCF ? decodeCbor(reply.payload) : undefined };
  return {
    bridge,
    coap,
    retrieve: async (target) => decoded(await coap.request('GET', target, { accept: OCF })),
    update: async (target, payload) =>
      decoded(await coap.request('POST', target, { accept: OCF, format: OCF, body: encodeCbor(payload) })),
    observe(target) {
      const observation = coap.observe('GET', target, { accept: OCF });
      return { next: async () => decoded(await observation.next()) };
    },
    /** Changes Records behind OCF's back, all in one patch. `null` removes one. */
    set: (values) =>
      bridge.engine.patch(
        '/',
        Object.entries(values).map(([n, value]) => (value === null ? { n, v: null } : valueToRecord(n, value))),
      ),
  };
}
