// Runs the built command once for each message, as starting Node and loading the bridge takes longer than most commands.
// A command has ended when a process of its own would have: once nothing is left that keeps the event loop running.
const { PassThrough, Writable } = require('node:stream');

const MAIN = require.resolve('../../dist/cli/main.js');
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

let isRunning = false;

const replace = (name, value) => Object.defineProperty(process, name, { value, configurable: true });
for (const stream of ['stdout', 'stderr']) {
  const write = (chunk, _encoding, done) => (process.send({ stream, chunk }), done());
  replace(stream, new Writable({ write }));
}

function run({ args, cwd, env, input }) {
  isRunning = true;
  process.channel.unref();
  process.exitCode = undefined;
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (value !== undefined) process.env[name] = value;
  process.argv = [process.execPath, MAIN, ...args];
  replace('stdin', new PassThrough().end(input));
  delete require.cache[MAIN];
  require(MAIN);
}

process.on('message', (message) => {
  if (message === 'exit') process.exit();
  else if (message !== 'interrupt') run(message);
  else if (isRunning && !process.emit('SIGTERM')) process.exit(1);
});

process.on('beforeExit', () => {
  isRunning = false;
  process.channel.ref();
  process.send({ status: process.exitCode ?? 0 });
  process.stdout.removeAllListeners('error');
  for (const signal of SIGNALS) process.removeAllListeners(signal);
});

process.on('disconnect', () => process.exit());
