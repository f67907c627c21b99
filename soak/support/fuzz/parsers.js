const { BridgeError } = require('../../../dist/base/error.js');
const { getBlock } = require('../../../dist/coap/block.js');
const { decode, decodeHeader } = require('../../../dist/coap/datagram/packet.js');
const { OPTION } = require('../../../dist/coap/index.js');
const { decodeOscoreHeader } = require('../../../dist/coap/oscore/header.js');
const { innerRequest } = require('../../../dist/coap/oscore/messages.js');
const { decodeDocument } = require('../../../dist/formats/document.js');
const { splitTarget } = require('../../../dist/formats/request-target.js');
const senml = require('../../../dist/senml/index.js');
const ocf = require('../../../dist/translators/ocf/index.js');
const { parseQuery } = require('../../../dist/translators/ocf/query.js');
const onem2m = require('../../../dist/translators/onem2m/index.js');
const { requestOf } = require('../../../dist/transports/coap/request.js');
const { Findings } = require('./findings.js');
const { Inputs } = require('./inputs.js');
const { coapRequest, FORMATS, oscoreOption } = require('./messages.js');

function readCoap(message) {
  if (!message) return undefined;
  for (const number of [OPTION.block1, OPTION.block2]) getBlock(message, number);
  return requestOf({ ...message, peer: { address: '127.0.0.1' } }, '127.0.0.1');
}

/** Each gives an input, and what reads it and then uses the result. A reader refuses by a BridgeError or `undefined`. */
const PARSERS = {
  senml(inputs) {
    const [kind, format] = [inputs.pick(['pack', 'fetch', 'patch']), inputs.pick(FORMATS)];
    const options = { kind, dialect: inputs.pick(['rfc', 'lwm2m']), now: 0 };
    const read = (bytes) => {
      const records = senml.resolvePack(senml.decodePack(bytes, inputs.chance(0.5) ? { format } : {}), options);
      return senml.encodePack(senml.compactPack(records), inputs.pick(FORMATS));
    };
    return [inputs.encoded(kind, format), read];
  },
  primitive(inputs) {
    const write = (primitive) => onem2m.encodeContent({ 'm2m:rqp': primitive }, inputs.pick(FORMATS));
    const use = inputs.pick([onem2m.toHttpRequest, onem2m.toFetchPack, onem2m.toPatchPack, write]);
    return [inputs.encoded('primitive', inputs.pick(FORMATS)), (bytes) => use(onem2m.decodeRequest(bytes))];
  },
  query(inputs) {
    const style = inputs.pick(['plain', 'binding']);
    const read = (text) =>
      parseQuery(splitTarget(text)) && onem2m.toRequestTarget(onem2m.fromRequestTarget(text, { style }));
    return [inputs.chance(0.3) ? inputs.splice(inputs.target()) : inputs.target(), read];
  },
  batch(inputs) {
    const read = (bytes) =>
      ocf.recordsToBatch(senml.resolvePack(ocf.toPatchPack(decodeDocument(bytes, {})), { kind: 'patch' }));
    return [inputs.encoded('batch', inputs.pick(['json', 'cbor'])), read];
  },
  coap(inputs) {
    const datagram = coapRequest(inputs, 'CAdmin', 1);
    const read = (bytes) => decodeHeader(bytes) && readCoap(decode(bytes, decodeHeader(bytes))?.message);
    return [inputs.chance(0.4) ? inputs.mangle(datagram) : datagram, read];
  },
  oscore(inputs) {
    if (inputs.chance(0.5)) return [oscoreOption(inputs), decodeOscoreHeader];
    const datagram = coapRequest(inputs, 'CAdmin', 1);
    const plaintext = Buffer.concat([datagram.subarray(1, 2), datagram.subarray(6)]);
    return [inputs.mangle(plaintext), (bytes) => readCoap(innerRequest({ options: [] }, bytes))];
  },
};

/** Gives `count` inputs to the parsers in turn. Returns how many each took and refused, or throws what else happened. */
function fuzzParsers(count, seed) {
  const [inputs, findings, parsers] = [new Inputs(seed), new Findings(), Object.entries(PARSERS)];
  for (let index = 0; index < count; index++) {
    const [name, make] = parsers[index % parsers.length];
    const [input, read] = make(inputs);
    let result;
    try {
      result = read(input);
    } catch (error) {
      if (!(error instanceof BridgeError) || error.kind === 'internal') findings.fault(error, input);
    }
    findings.count(`${name} ${result === undefined ? 'refused' : 'taken'}`);
  }
  return findings.check();
}

module.exports = { fuzzParsers };
