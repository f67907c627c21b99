import { createBridge } from '../../src/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { newAuthority, pemFiles } from '../support/security.js';

let ca, server, client;

beforeAll(async () => {
  const authority = await newAuthority();
  [ca, server, client] = [authority.cert, await authority.issue('bridge'), await authority.issue('panel')];
});

test.each([
  ['lines that end in CR', (pem) => pem.replace(/\r?\n/g, '\r')],
  ['indented lines', (pem) => pem.replace(/^/gm, '  ')],
  ['a comment', (pem) => `# Issued in 2026\n${pem}`],
])('PEM files with %s are read', async (_, saved) => {
  const bridge = await startBridge({
    load: DEMO_FILES,
    tls: pemFiles({ ca: saved(ca), cert: saved(server.cert), key: saved(server.key) }),
    principals: { panel: { certificate: 'panel', rules: { '/': 'read' } } },
  });
  const { json } = await bridge.send('/building?atrl=rn', { tls: { ca, ...client } });
  expect(json).toEqual({ 'm2m:cb': { rn: 'building' } });
});

test.each([
  ['a key', () => server.key, 'it holds no certificate'],
  ['a certificate on one line', () => ca.replace(/\r?\n/g, ''), 'certificate 1 cannot be read'],
  ['a certificate that is cut short', () => `${ca}\n${ca.slice(0, 200)}`, 'certificate 2 cannot be read'],
])('a file of authorities with %s is refused', async (_, pem, cause) => {
  const cseTls = pemFiles({ ca: pem() });
  await expect(createBridge({ cse: 'https://127.0.0.1:1/cse-in', cseTls })).rejects.toThrow(`${cseTls.ca}: ${cause}`);
});
