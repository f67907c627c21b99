const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const tasks = [];

/** Has a task done when the run ends, however it ends. The last comes first. */
function atEnd(task) {
  tasks.push(task);
}

async function cleanUp() {
  while (tasks.length > 0) await Promise.resolve().then(tasks.pop()).catch(console.error);
}

function tempDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'senml-bridge-'));
  atEnd(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

module.exports = { atEnd, cleanUp, tempDirectory };
