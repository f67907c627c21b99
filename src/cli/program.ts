import { Command, InvalidArgumentError, Option } from 'commander';
import { version } from 'onem2m-senml-bridge/package.json';
import type { PskSettings } from '../config/config.js';
import { FORMATS } from '../formats/format.js';
import { parseTime } from '../translators/onem2m/timestamp.js';
import type { ConvertFlags } from './convert.js';
import { addDeviceCommands } from './devices/commands.js';
import { withDevice } from './devices/device-flag.js';
import type { DoctorFlags } from './doctor/doctor.js';
import type { PackFlags } from './packs/fetch-patch.js';
import type { ServeFlags } from './serve.js';
import type { StoreFlags } from './store/store-command.js';
import type { TranslateFlags } from './translate/translate.js';

const OUTPUTS: readonly string[] = [...FORMATS, 'table', 'csv'];

// Each command loads its code when it runs, so that converting a file does not wait for a server's.

export function createProgram(): Command {
  const program = new Command('senml-bridge')
    .description('oneM2M partial retrieve and SenML FETCH and PATCH (RFC 8790), in front of any CSE')
    .version(version)
    .exitOverride();

  program
    .command('serve')
    .description('run the bridge')
    .addOption(configOption())
    .addOption(new Option('--demo', 'serve a small building, and print commands to try on it').conflicts('config'))
    .addOption(cseOption())
    .option(
      '--ocf <name=url>',
      'mount an OCF device, as in hall=coap://192.0.2.1, with its credentials after a comma; may be repeated',
      withDevice,
    )
    .option('--originator <id>', 'the oneM2M originator for translated requests that name none')
    .option(
      '--load <file>',
      'add the resources in a SenML pack, a oneM2M tree or an OCF list; may be repeated',
      collect,
    )
    .addOption(dataOption())
    .option('--host <address>', 'the address to listen on (default: 127.0.0.1)')
    .option('--allow-unauthenticated', 'listen beyond loopback with no principals, so that anyone may do anything')
    .addOption(
      new Option('--log <level>', 'what to log on standard error (default: info)').choices([
        'info',
        'warn',
        'error',
        'silent',
      ]),
    )
    .option('--mqtt <url>', 'take oneM2M requests and SenML packs from a broker, as in mqtt://127.0.0.1:1883')
    .option('--http-port <port>', 'the HTTP port, or 0 for any (default: 8790)', port)
    .option('--coap-port <port>', 'the CoAP port, 0 for any, or off (default: 5683)', portOrOff)
    .option('--coaps-port <port>', 'the same for DTLS (default: 5684 if a principal has a psk, else off)', portOrOff)
    .addOption(dialectOption())
    .action(async (flags: ServeFlags) => (await import('./serve.js')).serve(flags));

  program
    .command('translate')
    .description('print the Fetch or Patch Pack for a oneM2M request or an OCF batch')
    .argument(
      '<input>',
      'a file with a primitive, a batch or an HTTP request, - for standard input, or a request target',
    )
    .addOption(new Option('--to <form>', 'what to print').choices(['senml', 'http', 'primitive']).default('senml'))
    .addOption(
      new Option('--style <style>', 'addresses in targets: //sp/cse/x, or /_/sp/cse/x as CSEs want')
        .choices(['plain', 'binding'])
        .default('plain'),
    )
    .option('--headers', 'with --to http, print the whole request even for a RETRIEVE')
    .option('--load <file>', 'the resources that a batch RETRIEVE is about; may be repeated', collect)
    .addOption(configOption())
    .action(async (input: string, flags: TranslateFlags) =>
      (await import('./translate/translate.js')).translate(input, flags),
    );

  const fetch = packCommand(program, 'fetch', 'print the Records that a Fetch Pack selects');
  fetch
    .addOption(
      new Option(
        '--to <format or time>',
        `${OUTPUTS.join(', ')}; or only Records before this time; may be given for both`,
      )
        .argParser((text, format: string) => {
          if (OUTPUTS.includes(text)) return text;
          fetch.setOptionValue('until', time(text, `It is one of ${OUTPUTS.join(', ')}, or a time. `));
          return format;
        })
        .default('json'),
    )
    .option('--from <time>', 'only Records of this time or later, such as -3600 or 2026-01-31T12:00:00Z', (text) =>
      time(text),
    )
    .option('--last <count>', "only so many of each name's newest timed Records", count)
    .option('--watch', 'with a URL, print the result again at each change');
  packCommand(program, 'patch', 'apply a Patch Pack; a file stays as it is, and the result is printed').addOption(
    formatOption(),
  );

  withRemoteOptions(program.command('send'))
    .description('add the readings in a SenML pack to their histories')
    .argument('<target>', 'an http://, coap:// or coaps:// URL, which names in the pack are relative to')
    .argument('<file>', 'a file, or - for standard input')
    .action(async (target: string, file: string, flags: PackFlags) =>
      (await import('./packs/send.js')).send(target, file, flags),
    );

  program
    .command('convert')
    .description('check a SenML pack and print it in another format')
    .argument('<file>', 'a file, which may end in a fragment such as #rec=3-5, or - for standard input')
    .addOption(formatOption())
    .option('--resolve', 'apply the base fields and sort by time (RFC 8428, section 4.6)')
    .option('--compact', 'write names with base names')
    .addOption(new Option('--kind <kind>', 'what the pack is').choices(['pack', 'fetch', 'patch']).default('pack'))
    .addOption(dialectOption())
    .addOption(configOption())
    .action(async (file: string, flags: ConvertFlags) => (await import('./convert.js')).convert(file, flags));

  program
    .command('export')
    .description('print a store as a SenML pack; a bridge may be serving it')
    .addOption(dataOption())
    .addOption(configOption())
    .action(async (flags: StoreFlags) => (await import('./store/export.js')).exportStore(flags));

  program
    .command('import')
    .description('add what export printed to a store, all or none; stored resources stay as they are')
    .argument('<file>', 'a file, or - for standard input')
    .addOption(dataOption())
    .addOption(configOption())
    .action(async (file: string, flags: StoreFlags) => (await import('./store/import.js')).importStore(file, flags));

  program
    .command('doctor')
    .description(
      'check each CSE, and show which partial retrieves it gets right alone and through the bridge; only reads',
    )
    .addOption(cseOption())
    .option('--originator <id>', 'the oneM2M originator to read as')
    .addOption(dataOption())
    .addOption(configOption())
    .action(async (flags: DoctorFlags) => (await import('./doctor/doctor.js')).doctor(flags));

  addDeviceCommands(program, configOption, port);
  return program;
}

function packCommand(program: Command, kind: 'fetch' | 'patch', description: string): Command {
  return withRemoteOptions(program.command(kind))
    .description(description)
    .argument('<target>', 'an http://, coap:// or coaps:// URL, or a file with a SenML pack or a oneM2M tree')
    .argument('<pack>', 'a file, or - for standard input')
    .action(async (target: string, pack: string, flags: PackFlags) =>
      (await import('./packs/fetch-patch.js')).runPack(kind, target, pack, flags),
    );
}

function withRemoteOptions(command: Command): Command {
  return command
    .option('--originator <id>', 'the oneM2M originator to send with a URL')
    .option('--psk <identity=file>', 'for a coaps:// URL, a pre-shared key, which the file has in hex', psk)
    .addOption(dialectOption())
    .addOption(configOption());
}

function configOption(): Option {
  return new Option('--config <file>', 'a JSON file of settings, which flags override');
}

function cseOption(): Option {
  return new Option(
    '--cse <url>',
    'the URL of the CSEBase, such as http://127.0.0.1:8080/cse-in; NAME=URL mounts another, and may be repeated',
  ).argParser(collect);
}

function dataOption(): Option {
  return new Option('--data <store>', 'a directory, a postgres:// URL, or :memory: (default: senml-bridge-data)');
}

function dialectOption(): Option {
  return new Option('--dialect <dialect>', "lwm2m accepts LwM2M's departures from SenML").choices(['rfc', 'lwm2m']);
}

function formatOption(): Option {
  return new Option('--to <format>', 'the format to print').choices(OUTPUTS).default('json');
}

function time(text: string, preface = ''): number {
  const seconds = parseTime(text);
  if (seconds !== undefined) return seconds;
  throw new InvalidArgumentError(`${preface}A time is in seconds, such as -3600, or as in 2026-01-31T12:00:00Z.`);
}

function count(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('A count is an integer from 0.');
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function psk(text: string): PskSettings {
  const [, identity, file] = /^(.+)=(.+)$/.exec(text) ?? [];
  if (identity && file) return { identity, key: { file } };
  throw new InvalidArgumentError('A key is IDENTITY=FILE, where the file has the key in hex.');
}

function portOrOff(text: string): number | 'off' {
  return text === 'off' ? text : port(text);
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('A port is an integer from 0 to 65535.');
}
