import { Client, type ClientConfig } from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';
import pgpass from 'pgpass';
import { BridgeError, messageOf, quote } from '../../base/error.js';

export interface Server {
  /** The ways to connect, to be tried in order: with TLS and without, if `sslmode` allows both. */
  readonly configs: readonly [ClientConfig, ...ClientConfig[]];
  /** The database, for messages. It holds no secret. */
  readonly label: string;
}

/** No refusal quotes the URL or keeps a cause, as either may hold the password. */
export function parseConnectionUrl(url: string): Server {
  // A bare `/`, `?` or `#` in a password would make parts of it the port and the database, which messages name.
  if (/^[^/]*\/\/[^/?#]*[/?#].*@/s.test(url))
    throw malformed('percent-encode each / ? # and @ that is not a separator');
  const mode = /[?&]sslmode=([^&#]*)/.exec(url)?.[1] ?? (/[?&]ssl=/.test(url) ? undefined : process.env.PGSSLMODE);
  const isTlsOptional = mode === 'prefer' || mode === 'allow';
  let given;
  try {
    // The driver takes both modes for `verify-full`, and warns of that.
    given = parseIntoClientConfig(isTlsOptional ? url.replace(/(?<=[?&])sslmode=[^&#]*/, '') : url);
  } catch (error) {
    const isCertificateFile = typeof error === 'object' && error !== null && 'syscall' in error;
    throw malformed(isCertificateFile ? messageOf(error) : 'write it as postgres://user@host:port/database');
  }
  // The driver fills in what the URL leaves out, from PGHOST, PGPASSWORD and the like.
  const { host, port, user, database, password } = new Client(given);
  const fromFile = (): Promise<string> =>
    new Promise((resolve, reject) => {
      pgpass({ host, port, user, database }, (found) => {
        if (found !== undefined) resolve(found);
        else reject(new Error('the server asks for a password: give it in PGPASSWORD or PGPASSFILE'));
      });
    });
  const config = { fallback_application_name: 'senml-bridge', ...given, password: password ?? fromFile };
  // As in psql, these modes check the server's certificate only against an `sslrootcert`, and never its name.
  const files = typeof given.ssl === 'object' ? given.ssl : {};
  const ssl = { ...files, rejectUnauthorized: files.ca !== undefined, checkServerIdentity: () => undefined };
  const [secure, plain] = [
    { ...config, ssl },
    { ...config, ssl: false },
  ];
  return {
    configs: !isTlsOptional ? [config] : mode === 'prefer' ? [secure, plain] : [plain, secure],
    label: `the database ${quote(database ?? '')} at ${host}:${port}`,
  };
}

function malformed(advice: string): BridgeError {
  return new BridgeError('malformed', `cannot read the PostgreSQL URL: ${advice}`);
}
