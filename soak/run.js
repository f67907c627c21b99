// npm run soak -- NAME [SETTING=NUMBER]...
// A run is a file in runs/ that exports `settings`, its defaults, and `run(settings)`, which resolves to its figures
// and throws at a violation. Every run has a `minutes` setting, past which it fails.
const { readdirSync } = require('node:fs');
const { basename, join } = require('node:path');
const { cleanUp } = require('./support/cleanup.js');

const RUNS = readdirSync(join(__dirname, 'runs')).map((file) => basename(file, '.js'));

async function main([name, ...overrides]) {
  if (!RUNS.includes(name)) throw new Error(`name one of: ${RUNS.join(', ')}`);
  const { settings: defaults, run } = require(`./runs/${name}.js`);
  const settings = { ...defaults };
  for (const override of overrides) {
    const [, key, value] = /^(\w+)=(\d+)$/.exec(override) ?? [];
    if (!Object.hasOwn(defaults, key)) throw new Error(`give NAME=NUMBER for: ${Object.keys(defaults).join(', ')}`);
    settings[key] = Number(value);
  }
  const stopped = new Promise((_, reject) => {
    setTimeout(() => reject(new Error(`not done in ${settings.minutes} minutes`)), settings.minutes * 60_000);
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => reject(new Error('interrupted')));
  });
  const start = performance.now();
  const figures = await Promise.race([run(settings), stopped]);
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(JSON.stringify({ run: name, settings, figures, seconds }, undefined, 2));
}

main(process.argv.slice(2))
  .catch((error) => {
    console.error(`soak: ${error.message}`);
    process.exitCode = 1;
  })
  .finally(() => cleanUp().finally(() => process.exit()));
