import { InvalidArgumentError, Option, type Command } from 'commander';
import type { DiscoverFlags } from './discover.js';
import type { OwnFlags } from './own.js';
import type { DeviceFlags } from './subject.js';

const COAP_PORT = 5683;
const LONGEST_WAIT_SECONDS = 600;

/** The commands that find OCF devices and own them. The options are those that other commands have too. */
export function addDeviceCommands(program: Command, configOption: () => Option, port: (text: string) => number): void {
  program
    .command('discover')
    .description('list the OCF devices on a network, and whether each is owned; only reads')
    .argument('<interface>', 'the network interface to ask on, such as eth0')
    .option('--wait <seconds>', 'how long to wait for answers', seconds, 3)
    .option('--port <port>', 'the port on which the devices hear discovery', port, COAP_PORT)
    .action(async (network: string, flags: DiscoverFlags) => (await import('./discover.js')).discover(network, flags));

  const ownersCommand = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument('<url>', "the device's coap:// URL")
      .option('--name <name>', 'the name to mount it under, which its key files have too', 'device')
      .option('--keys <directory>', 'where the key files are', '.')
      .addOption(configOption());

  ownersCommand('own', 'take ownership of a secured OCF device, and print the setting that mounts it')
    .option('--pin <pin>', 'its PIN, if that never changes; otherwise it is asked for once the device shows it')
    .addOption(new Option('--ca <file>', "its maker's root certificate, in the place of a PIN").conflicts('pin'))
    .action(async (url: string, flags: OwnFlags) => (await import('./own.js')).own(url, flags));

  ownersCommand('disown', 'reset an OCF device that own has taken, and remove its key files').action(
    async (url: string, flags: DeviceFlags) => (await import('./disown.js')).disown(url, flags),
  );
}

function seconds(text: string): number {
  if (Number(text) >= 0.1 && Number(text) <= LONGEST_WAIT_SECONDS) return Number(text);
  throw new InvalidArgumentError(`A wait is from 0.1 to ${LONGEST_WAIT_SECONDS} seconds.`);
}
