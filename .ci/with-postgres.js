// node .ci/with-postgres.js COMMAND...: runs it with TEST_POSTGRES_URL set to a cluster that lasts as long as it does.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { cleanUp } = require('../soak/support/cleanup.js');
const { startCluster } = require('../soak/support/cluster.js');

async function main([command, ...args]) {
  // Only a crash of the machine would show whether the data reached the disk.
  const { url } = await startCluster({ fsync: false });
  const child = spawn(command, args, { stdio: 'inherit', env: { ...process.env, TEST_POSTGRES_URL: url } });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));
  const [status] = await once(child, 'exit');
  process.exitCode = status ?? 1;
}

main(process.argv.slice(2))
  .catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  })
  .finally(cleanUp);
