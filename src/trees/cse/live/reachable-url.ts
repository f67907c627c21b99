const UNSPECIFIED = /^(0\.0\.0\.0|\[::\])$/;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** Whether the URL that the bridge listens at can mean the bridge to a CSE. */
export function isReachableFrom(cse: string, listening: string): boolean {
  // An IPv6 address with a zone is no URL, and means nothing on another host.
  if (!URL.canParse(listening)) return false;
  const { hostname } = new URL(listening);
  return !UNSPECIFIED.test(hostname) && (!LOOPBACK.test(hostname) || LOOPBACK.test(new URL(cse).hostname));
}
