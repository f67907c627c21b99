import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, open, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** What every system's `sun_path` holds. Node would cut a longer path short. */
const LONGEST_SOCKET_PATH = 103;

/**
 * Shows that a tenant is alive, by a Unix socket in the store's directory. The kernel stops answering there when the
 * process ends, however it ends, and a process ID plays no part. Where there can be no socket, no one seems present.
 */
export class Presence {
  private readonly server = createServer((socket) => socket.destroy()).unref();
  private announced: string | undefined;

  constructor(private readonly directory: string) {}

  async announce(tenant: string): Promise<void> {
    this.server.on('error', () => undefined);
    const listen = (path: string): Promise<unknown> => once(this.server.listen({ path, exclusive: true }), 'listening');
    if (await this.succeedsAt(tenant, listen)) this.announced = tenant;
  }

  answers(tenant: string): Promise<boolean> {
    return this.succeedsAt(tenant, (path) => {
      const socket = connect(path);
      return once(socket, 'connect').finally(() => socket.destroy());
    });
  }

  /** Removes a tenant's socket, which stays when its process is killed. */
  forget(tenant: string): Promise<void> {
    return rm(join(this.directory, socketName(tenant)), { force: true });
  }

  async withdraw(): Promise<void> {
    if (this.server.listening) await once(this.server.close(), 'close');
    if (this.announced !== undefined) await this.forget(this.announced);
  }

  /** Whether `use` works on a tenant's socket. It gets a path that is short enough, however long the directory's is. */
  private async succeedsAt(tenant: string, use: (path: string) => Promise<unknown>): Promise<boolean> {
    const [directory, name] = [resolve(this.directory), socketName(tenant)];
    const fits = Buffer.byteLength(join(directory, name)) <= LONGEST_SOCKET_PATH;
    const attempt = fits ? use(join(directory, name)) : withShortPath(directory, (short) => use(join(short, name)));
    return attempt.then(
      () => true,
      () => false,
    );
  }
}

function socketName(tenant: string): string {
  return `${tenant.slice(0, 8)}.sock`;
}

/** Linux names each open directory under /proc, which needs no place to write. Elsewhere a symbolic link serves. */
async function withShortPath(directory: string, use: (short: string) => Promise<unknown>): Promise<unknown> {
  if (existsSync('/proc/self/fd')) {
    const handle = await open(directory);
    return use(`/proc/self/fd/${handle.fd}`).finally(() => handle.close());
  }
  const scratch = await mkdtemp(join(tmpdir(), 'senml-'));
  const link = join(scratch, 'd');
  return symlink(directory, link)
    .then(() => use(link))
    .finally(() => rm(scratch, { recursive: true }));
}
