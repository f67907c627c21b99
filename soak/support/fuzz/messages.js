// Requests of each protocol, as HTTP and as CoAP carry them.
const { contentFormatOf } = require('../../../dist/coap/content-formats.js');
const { encode } = require('../../../dist/coap/datagram/packet.js');
const { METHOD, OPTION, stringOption, targetOptions, uintOption } = require('../../../dist/coap/index.js');
const { encodeOscoreHeader } = require('../../../dist/coap/oscore/header.js');
const { OPTIONS } = require('../../../dist/translators/onem2m/coap-options.js');
const { words } = require('./inputs.js');

const FORMATS = ['json', 'json', 'cbor', 'xml'];
const TYPES = words(`json cbor xml senml+json senml+cbor senml+xml senml-etch+json link-format vnd.ocf+cbor
  vnd.onem2m-res+xml vnd.onem2m-res+cbor vnd.onem2m-prsp+json *`).map((subtype) => `application/${subtype}`);
const TYPE_PARAMETERS = words('ty=4 ty=x charset=utf-16 charset=latin1 charset=hex charset="" q=0 q=x =');
const HEADERS = words(`Accept Content-Type Content-Encoding If-Match If-None-Match Authorization X-Request-Id Expect
  Connection Upgrade Range Sec-Fetch-Site Transfer-Encoding X-M2M-Origin X-M2M-RI X-M2M-RVI X-M2M-RTU X-M2M-EC X-M2M-OT
  X-M2M-GID X-M2M-RET X-M2M-RSC`);
const ROUTES = words(`.well-known/core oic/res oic/d oic/p .bridge .bridge/ .bridge/health .bridge/metrics
  .bridge/primitive .bridge/notify/x .bridge/explorer/translation .bridge/explorer/children .bridge/main.js`);
const NUMBERS = [...Object.values(OPTION), ...OPTIONS.flatMap(({ current, older }) => [current, older]), 2049, 2053];
const RECIPIENT_ID = '01';

function requestOf(inputs) {
  const { pick, chance } = inputs;
  const format = chance(0.5) ? 'json' : pick(FORMATS);
  const carrying = (kind, subtype = '') => ({
    type: `application/${subtype}${format}`,
    body: inputs.encoded(kind, format),
  });
  const request = pick([
    () => ({ method: 'GET', isOneM2m: chance(0.5) }),
    () => ({ method: 'GET', path: chance(0.7) ? pick(ROUTES) : inputs.splice(pick(ROUTES)) }),
    () => ({ method: 'FETCH', path: '', ...carrying('fetch', 'senml-etch+') }),
    () => ({ method: 'PATCH', path: '', ...carrying('patch', 'senml-etch+') }),
    () => ({ method: pick(['PUT', 'PUT', 'POST', 'GET']), isOneM2m: true, ...carrying('resource') }),
    () => ({ method: 'POST', path: '.bridge/primitive', ...carrying('primitive') }),
    () => ({
      method: 'POST',
      path: '.bridge/explorer/translation',
      ...carrying(pick(['primitive', 'batch', 'patch'])),
    }),
    () => ({ method: 'POST', path: 'room', query: ['if=oic.if.b'], ...carrying('batch') }),
  ])();
  return {
    ...{ path: inputs.path(), query: chance(0.6) ? inputs.query() : [], body: Buffer.alloc(0), ...request },
    ...(chance(0.1) && { path: inputs.path() }),
    ...(chance(0.05) && { method: pick(Object.keys(METHOD)) }),
    ...(chance(0.05) && { type: pick(TYPES) }),
    accept: chance(0.25) ? pick(TYPES) : undefined,
    observes: chance(0.05),
  };
}

/** The request line and each header stay one line, so that only the bridge could make two of one. */
function httpRequest(inputs, originator) {
  const { pick, chance } = inputs;
  const { method, path, query, type, accept, body, isOneM2m, observes } = requestOf(inputs);
  const oddly = (text) => (text && chance(0.1) ? `${text};${pick([...TYPE_PARAMETERS, inputs.text()])}` : text);
  const headers = {
    Host: 'bridge',
    'Content-Type': oddly(type),
    Accept: observes ? `text/event-stream, ${accept}` : oddly(accept),
    ...(isOneM2m && { 'X-M2M-Origin': originator, 'X-M2M-RI': 'r', 'X-M2M-RVI': '3' }),
    ...Object.fromEntries(inputs.some(chance(0.3) ? 2 : 0, () => [pick(HEADERS), inputs.text()])),
    'Content-Length': body.length,
  };
  const verb = chance(0.03) ? pick(['HEAD', 'OPTIONS', 'TRACE']) : method.replace('FETCH', 'POST');
  const target = inputs.target(path, query).toWellFormed();
  const lines = [
    `${verb} ${chance(0.9) ? target.replace(/[^!-~]/gu, encodeURIComponent) : target} HTTP/1.1`,
    ...Object.entries(headers).flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}`)),
  ];
  const head = lines.map((line) => `${line.replace(/[\r\n]/g, '')}\r\n`).join('');
  return Buffer.concat([Buffer.from(`${head}\r\n`), body]);
}

function oscoreOption(inputs) {
  const kidContext = inputs.chance(0.2) ? inputs.bytes(3) : undefined;
  const value = encodeOscoreHeader({ partialIv: inputs.bytes(5), kidContext, kid: Buffer.from(RECIPIENT_ID, 'hex') });
  return inputs.chance(0.5) ? inputs.mangle(value) : value;
}

/** A confirmable request, whose header and token are sound. */
function coapRequest(inputs, originator, id) {
  const { pick, chance } = inputs;
  const { method, path, query, type, accept, body, isOneM2m, observes } = requestOf(inputs);
  const format = (number, name) => (name ? [uintOption(number, contentFormatOf(name) ?? 9999)] : []);
  const odd = () => ({ number: pick(NUMBERS), value: chance(0.6) ? inputs.bytes(3) : Buffer.from(inputs.text()) });
  const options = [
    ...targetOptions({ path: path === '' ? [] : path.split('/'), query }),
    ...format(OPTION.contentFormat, type),
    ...format(OPTION.accept, accept),
    ...(isOneM2m ? [stringOption(279, originator), stringOption(283, chance(0.8) ? 'r' : inputs.text())] : []),
    ...(observes ? [uintOption(OPTION.observe, 0)] : []),
    ...(chance(0.05) ? [{ number: OPTION.oscore, value: oscoreOption(inputs) }] : []),
    ...inputs.some(chance(0.25) ? 2 : 0, odd),
  ];
  const token = id.toString(16).padStart(4, '0');
  const datagram = encode({ type: 'CON', id, token, message: { code: METHOD[method], options, payload: body } });
  return chance(0.1) ? Buffer.concat([datagram.subarray(0, 6), inputs.mangle(datagram.subarray(6))]) : datagram;
}

module.exports = { coapRequest, FORMATS, httpRequest, oscoreOption, RECIPIENT_ID };
