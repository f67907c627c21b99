const assert = require('node:assert/strict');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const JSON_TYPE = { 'Content-Type': 'application/json' };
const [SMALL, LARGE] = [100, 1000];

const hrefsOf = (size) => Array.from({ length: size }, (_, index) => `/c${size}/light${index}`);

function resourcesOf(size) {
  const kind = { rt: ['oic.r.light.dimming'], if: ['oic.if.a', 'oic.if.baseline'] };
  const links = hrefsOf(size).map((href) => ({ href, ...kind }));
  const members = links.map(({ href }) => ({ href, rep: { ...kind, dimmingSetting: 0 } }));
  return [{ href: `/c${size}`, rep: { rt: ['oic.wk.col'], links } }, ...members];
}

exports.run = async (bench) => {
  const directory = mkdtempSync(join(tmpdir(), 'senml-bench-'));
  bench.defer(() => rmSync(directory, { recursive: true }));
  const file = join(directory, 'collections.json');
  writeFileSync(file, JSON.stringify([SMALL, LARGE].flatMap(resourcesOf)));
  const send = await bench.serve('--load', file);

  let setting = 0;
  const retrieve = async (size) => assert.equal((await send('GET', `/c${size}?if=oic.if.b`)).length, size);
  const update = async (size) => {
    const rep = { dimmingSetting: ++setting };
    const batch = hrefsOf(size).map((href) => ({ href, rep }));
    assert.deepEqual(await send('POST', `/c${size}?if=oic.if.b`, JSON_TYPE, batch), batch);
  };
  for (const [title, operation] of Object.entries({ RETRIEVE: retrieve, UPDATE: update })) {
    await bench.compare(`A batch ${title} of 1,000 members against ten of 100`, {
      subject: () => operation(LARGE),
      async baseline() {
        for (let members = 0; members < LARGE; members += SMALL) await operation(SMALL);
      },
      atLeast: 0.8,
    });
  }
};
