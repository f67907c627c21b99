import type { ServerResponse } from 'node:http';

/** A reset takes a round trip to arrive, and shows only when something is written. */
const CHECK_MS = 250;

/**
 * A client that shuts its side of the connection may be waiting for its reply, as `nc` does, or may have left. Only one
 * that has left answers data with a reset, which closes the response. So this has `poke` write something harmless then.
 */
export function noticeLeaving(response: ServerResponse, poke: () => void): void {
  const { socket } = response;
  if (!socket || socket.destroyed || response.writableEnded) return;
  let timer: NodeJS.Timeout | undefined;
  const check = (): boolean => socket.writable && socket.write('');
  const probe = (): void => {
    if (response.writableEnded) return;
    poke();
    setImmediate(check);
    timer = setInterval(check, CHECK_MS);
  };
  response.once('close', () => {
    socket.off('end', probe);
    clearInterval(timer);
  });
  if (socket.readableEnded) probe();
  else socket.once('end', probe);
}

/** The same before a reply has begun, with an interim response, which HTTP/1.1 has every client skip (RFC 9110, section 15.2). */
export function noticeLeavingEarly(response: ServerResponse): void {
  noticeLeaving(response, () => {
    if (response.req.httpVersion === '1.0') response.destroy();
    else if (!response.headersSent) response.writeContinue();
  });
}

/** The same, unless the end of the connection came with the request, and so is read in the next turn at the latest. */
export function noticeLateLeaving(response: ServerResponse): void {
  setImmediate(() => {
    if (response.writableEnded) return;
    setImmediate(() => {
      if (!response.socket?.readableEnded) noticeLeavingEarly(response);
    });
  });
}
