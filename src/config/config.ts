import { dirname, resolve } from 'node:path';
import schema from '#schemas/config.json';
import type { Limits } from '../base/limits.js';
import { parseJson } from '../formats/json.js';
import { schemaCheck } from '../formats/schema.js';
import { decodeText } from '../formats/text.js';
import type { Dialect } from '../senml/record.js';
import type { Grant } from '../access/rules.js';
import type { ModuleClassTable } from '../translators/ocf/module-classes.js';
import type { DeviceSettings } from './devices.js';
import type { RetentionRule } from '../trees/local/retention-rule.js';
import { readInput } from './files.js';
import type { Secret } from './secret.js';

export type LogLevel = 'info' | 'warn' | 'error' | 'silent';

/** PEM files: a certificate, its key, and the authorities that the other side's certificate must come from. */
export type TlsFiles = Readonly<Partial<Record<'cert' | 'key' | 'ca', string>>>;

/** A pre-shared OSCORE context as the bridge sees it. All but the secret are in hex. */
export interface OscoreSettings {
  readonly masterSecret: Secret;
  readonly masterSalt?: string;
  readonly idContext?: string;
  readonly senderId: string;
  readonly recipientId: string;
}

/** A pre-shared key for DTLS. The key is in hex. */
export interface PskSettings {
  readonly identity: string;
  readonly key: Secret;
}

/** A DTLS client's credentials: a pre-shared key, or the server's authority and perhaps a certificate of its own. */
export interface DtlsCredentials extends TlsFiles {
  readonly psk?: PskSettings;
}

export interface PrincipalSettings {
  /** The one oneM2M originator that it acts as. */
  readonly originator?: string;
  readonly token?: Secret;
  /** The common name of its client certificate. */
  readonly certificate?: string;
  readonly oscore?: OscoreSettings;
  readonly psk?: PskSettings;
  /** By name prefix. */
  readonly rules: Readonly<Record<string, Grant>>;
}

/** One of several CSEs. What is not given here is as for the whole bridge, apart from TLS and authorization. */
export interface CseSettings {
  /** The URL of its CSEBase. */
  readonly url: string;
  /** For a translated request that names none. */
  readonly originator?: string;
  readonly release?: string;
  readonly tls?: TlsFiles;
  /** Its Authorization header. */
  readonly authorization?: Secret;
  /** The URL of its WebSocket endpoint. */
  readonly webSocket?: string;
}

export interface MqttSettings {
  /** The broker, as `mqtt://` or `mqtts://`. */
  readonly url: string;
  /** The bridge's receiver ID in oneM2M's topics. */
  readonly id?: string;
  readonly clientId?: string;
  /** Without it, 5 is tried first. */
  readonly version?: '3.1.1' | '5';
  readonly username?: string;
  readonly password?: Secret;
  readonly tls?: TlsFiles;
  /** The broker lets only the right client use an originator's topics, so a request acts as its principal. */
  readonly trustTopics?: boolean;
  /** Replicas share the load. */
  readonly shared?: boolean;
  /** The topics of SenML packs, and whom those act as. `false` takes none. */
  readonly senml?: false | { readonly prefix?: string; readonly principal?: string; readonly originator?: string };
}

/** The settings of a bridge, as `schemas/config.json` describes them. */
export interface Config {
  /** The URL of the CSEBase of the default CSE, which gets every address that nothing else owns. */
  readonly cse?: string;
  /** The URL of the default CSE's WebSocket endpoint, to which the bridge's own WebSocket clients are relayed. */
  readonly cseWebSocket?: string;
  /** More CSEs, by the name to mount each under. A string is the URL of the CSEBase. */
  readonly cses?: Readonly<Record<string, string | CseSettings>>;
  /** The only first segments that names in the local store may have. */
  readonly localRoots?: readonly string[];
  /** OCF devices, by the name to mount each under. A string is the URL of one without security. */
  readonly ocf?: Readonly<Record<string, string | DeviceSettings>>;
  /** For a translated request that names none. */
  readonly originator?: string;
  /** The oneM2M release for a translated request that names none. */
  readonly release?: string;
  /** The base URL at which the CSE reaches this bridge, for notifications. */
  readonly notifyUrl?: string;
  /** Between reads of an observed CSE resource that cannot be subscribed to. */
  readonly pollMs?: number;
  /** Keeps the CSE's responses to translated reads. */
  readonly cache?: boolean | { readonly maxAgeMs?: number; readonly maxBytes?: number };
  /** The `mni` of the containers that are created on a CSE for readings. Without it, the CSE chooses. */
  readonly newContainerMni?: number;
  /** How much of each local history is kept, by the path that it lies at or below. */
  readonly retention?: Readonly<Record<string, RetentionRule>>;
  /** Files with resources for the local store. */
  readonly load?: readonly string[];
  /** The directory of the store, a PostgreSQL connection URL, or `:memory:`. */
  readonly data?: string;
  readonly host?: string;
  readonly httpPort?: number;
  /** `null` turns CoAP off. */
  readonly coapPort?: number | null;
  /** For CoAP over DTLS. By default 5684 if a principal has a `psk`, and else off, as with `null`. */
  readonly coapsPort?: number | null;
  /** What the commands `fetch` and `patch` use for a `coaps://` URL. */
  readonly coapsClient?: DtlsCredentials;
  /** An MQTT broker to take requests and packs from. A string is its URL. */
  readonly mqtt?: string | MqttSettings;
  /** Adds to the module classes that OCF clients see as resource types, or replaces some. */
  readonly moduleClasses?: ModuleClassTable;
  /** Answers OCF's multicast discovery. */
  readonly multicast?: boolean;
  readonly dialect?: Dialect;
  /** The default is `silent`, and for the command, `info`. */
  readonly log?: LogLevel;
  /** Serves HTTPS in the place of HTTP. */
  readonly tls?: TlsFiles;
  readonly cseTls?: TlsFiles;
  /** The Authorization header for the CSE. */
  readonly cseAuthorization?: Secret;
  /** Who may call, by name. The principal `anonymous` is anyone without credentials. */
  readonly principals?: Readonly<Record<string, PrincipalSettings>>;
  /** The origins whose pages may use the bridge, such as `https://app.example.com`, or `*` for any. */
  readonly cors?: readonly string[];
  /** Lets a bridge with no principals listen beyond loopback. */
  readonly allowUnauthenticated?: boolean;
  /** Challenges CoAP clients with Echo, `except` those of some networks. It is on by default beyond loopback. */
  readonly verifyAddresses?: boolean | { readonly except: readonly string[] };
  readonly limits?: Partial<Limits>;
}

export const IN_MEMORY = ':memory:';
/** The store of the commands. A bridge that a program creates is in memory unless told otherwise. */
export const DEFAULT_DATA = 'senml-bridge-data';
export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_HTTP_PORT = 8790;

export const checkConfig = schemaCheck<Config>(schema, 'the configuration');

export function isUrl(data: string): boolean {
  return /^[a-z][\w+.:-]*:\/\//i.test(data);
}

/** A URL, also a damaged one, `user:password@host`, or the `key=value` pairs of libpq and ODBC. */
const CONNECTION_STRING = [
  /:\/\//,
  /(^|[\s"'=])postgres(ql)?(:|;|\/\/)/i,
  /(?<!^[a-z]):.*@/is,
  /(^|[\s"';?&])(password|pwd|host|server|dbname|database|user)\s*=/i,
];

/** Whether `data` seems meant for a database server, and so may hold a password. */
export function isConnectionString(data: string): boolean {
  return CONNECTION_STRING.some((pattern) => pattern.test(data));
}

/** Reads a configuration file. The paths in it are relative to the file. */
export function readConfig(file: string): Promise<Config> {
  return readInput(file, (bytes) => {
    const config = checkConfig(parseJson(decodeText(bytes)));
    return withPaths(config, (path) => resolve(dirname(file), path));
  });
}

function withPaths(config: Config, near: (path: string) => string): Config {
  const { load, data, tls, cseTls, cseAuthorization, cses, principals, coapsClient, mqtt } = config;
  const secret = (each: Secret): Secret => ('file' in each ? { file: near(each.file) } : each);
  const files = (each: TlsFiles): TlsFiles => mapValues(each, near);
  const principal = ({ token, oscore, psk, ...rest }: PrincipalSettings): PrincipalSettings => ({
    ...rest,
    token: token && secret(token),
    psk: psk && { ...psk, key: secret(psk.key) },
    oscore: oscore && { ...oscore, masterSecret: secret(oscore.masterSecret) },
  });
  const dtls = ({ psk, ...rest }: DtlsCredentials): DtlsCredentials => ({
    ...files(rest),
    psk: psk && { ...psk, key: secret(psk.key) },
  });
  const cse = (each: string | CseSettings): string | CseSettings =>
    typeof each === 'string'
      ? each
      : { ...each, tls: each.tls && files(each.tls), authorization: each.authorization && secret(each.authorization) };
  const device = (each: string | DeviceSettings): string | DeviceSettings =>
    typeof each === 'string'
      ? each
      : { ...each, tls: each.tls && files(each.tls), psk: each.psk && { ...each.psk, key: secret(each.psk.key) } };
  return {
    ...config,
    ocf: config.ocf && mapValues(config.ocf, device),
    cses: cses && mapValues(cses, cse),
    mqtt:
      typeof mqtt === 'object'
        ? { ...mqtt, tls: mqtt.tls && files(mqtt.tls), password: mqtt.password && secret(mqtt.password) }
        : mqtt,
    load: load?.map(near),
    data: data === undefined || data === IN_MEMORY || isConnectionString(data) ? data : near(data),
    tls: tls && files(tls),
    cseTls: cseTls && files(cseTls),
    coapsClient: coapsClient && dtls(coapsClient),
    cseAuthorization: cseAuthorization && secret(cseAuthorization),
    principals: principals && mapValues(principals, principal),
  };
}

function mapValues<T>(map: Readonly<Record<string, T>>, change: (value: T) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value)]));
}
