import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { resolve } from 'node:path';

/** What every system's `sun_path` holds. Node would cut a longer path short. */
const LONGEST_SOCKET_PATH = 103;

/**
 * Shows that a tenant is alive, by a Unix socket in the store's directory. The kernel stops answering there when the
 * process ends, however it ends, and a process ID plays no part. Where there can be no socket, no one seems present.
 */
export class Presence {
  private readonly server = createServer((socket) => socket.destroy()).unref();

  constructor(private readonly directory: string) {}

  async announce(tenant: string): Promise<void> {
    const path = this.pathOf(tenant);
    this.server.on('error', () => undefined);
    if (path) await once(this.server.listen({ path, exclusive: true }), 'listening').catch(() => undefined);
  }

  async answers(tenant: string): Promise<boolean> {
    const path = this.pathOf(tenant);
    if (!path) return false;
    const socket = connect(path);
    try {
      await once(socket, 'connect');
      return true;
    } catch {
      return false;
    } finally {
      socket.destroy();
    }
  }

  /** Removes what a tenant that was killed has left. */
  async forget(tenant: string): Promise<void> {
    const path = this.pathOf(tenant);
    if (path) await rm(path, { force: true });
  }

  async withdraw(): Promise<void> {
    if (this.server.listening) await once(this.server.close(), 'close');
  }

  private pathOf(tenant: string): string | undefined {
    const path = resolve(this.directory, `${tenant.slice(0, 8)}.sock`);
    return Buffer.byteLength(path) <= LONGEST_SOCKET_PATH ? path : undefined;
  }
}
