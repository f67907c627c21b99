import { stringOption } from '../../src/coap/index.js';
import { decodePack } from '../../src/senml/index.js';
import { decodeContent } from '../../src/translators/onem2m/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { coapClientOf } from '../support/live.js';
import { startCse } from '../support/stand-in-cse/index.js';

const NEW_LINE = 'a\r\nX-Injected: 1';
const MARKUP = '"/><b a="1">]]>&amp;<!--\r\n\t';
const [FROM, REQUEST_ID] = [279, 283];

const post = (bridge, primitive) =>
  bridge.send('/.bridge/primitive', {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: { op: 2, to: 'cse-in', fr: 'CAdmin', rqi: 'r', ...primitive },
  });

describe("users' text stays text", () => {
  test('in the headers of a response', async () => {
    const reply = await post(await startBridge({ load: DEMO_FILES }), { to: 'building', rqi: NEW_LINE });
    expect(reply.json.rqi).toBe(NEW_LINE);
    expect(reply.headers).not.toHaveProperty('x-injected');
  });

  test.each(['fr', 'rqi', 'gid'])('in the header for %s, or the CSE gets no such request', async (field) => {
    const cse = await startCse();
    const reply = await post(await startBridge({ cse: cse.url }), {
      to: new URL(cse.url).pathname.slice(1),
      [field]: NEW_LINE,
    });
    expect([reply.rsc, reply.text]).toEqual([4000, expect.stringContaining('an HTTP header cannot carry')]);
    expect(JSON.stringify(cse.requests)).not.toMatch(/injected/i);
  });

  test('in the URL for the CSE', async () => {
    const cse = await startCse();
    const to = `${new URL(cse.url).pathname.slice(1)}/a?rcn=4 HTTP${NEW_LINE}`;
    await post(await startBridge({ cse: cse.url }), { to, fc: { lbl: ['x&fu=1#'] } });
    const sent = cse.requests.at(-1);
    expect([sent.to, [...sent.query]]).toEqual([to, [['lbl', 'x&fu=1#']]]);
  });

  test('in XML', async () => {
    const bridge = await startBridge({ load: DEMO_FILES });
    await bridge.patch('/', [
      { n: 'd/a', vs: MARKUP },
      { n: 'building/kitchen/apn', vs: MARKUP },
    ]);
    const pack = await bridge.get('/d', { Accept: 'application/senml+xml' });
    expect(decodePack(pack.bytes)).toMatchObject([{ vs: MARKUP }]);
    const resource = await bridge.get('/building/kitchen?atrl=apn', { Accept: 'application/xml' });
    expect(decodeContent(resource.bytes)).toMatchObject({ 'm2m:ae': { apn: MARKUP } });
  });

  test('in link-format', async () => {
    const bridge = await startBridge({ load: [tempFile([{ n: 'd/rt', vs: 'a";x="1",</b> c' }])] });
    expect((await bridge.send('/.well-known/core')).text).toBe(
      '</d>;rt="a%22%3Bx%3D%221%22,%3C%2Fb%3E%20c";ct="110 112 310";obs',
    );
  });

  test('in the log', async () => {
    const bridge = await serveCli(['--demo']);
    const requestId = 'a"}\n{"level":"error"}';
    const options = [stringOption(FROM, 'CAdmin'), stringOption(REQUEST_ID, requestId)];
    await coapClientOf(/coap:\S+/.exec(bridge.output.stdout)[0]).request('GET', '/building', { options });
    await bridge.stop();
    expect(JSON.parse(bridge.output.stderr)).toMatchObject({ level: 'info', requestId });
  });
});
