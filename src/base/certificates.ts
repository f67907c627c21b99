import { X509Certificate } from 'node:crypto';

export function certificatesIn(pem: Buffer | string = ''): X509Certificate[] {
  const blocks = pem.toString().match(/-----BEGIN [\w ]*CERTIFICATE-----[^-]*-----END [\w ]*-----/g) ?? [];
  return blocks.map((block) => new X509Certificate(block));
}

/** Whether any authority of `before` is missing from `after`. */
export function isAnyWithdrawn(before: readonly X509Certificate[], after: readonly X509Certificate[]): boolean {
  return before.some(({ raw }) => !after.some((kept) => kept.raw.equals(raw)));
}

/**
 * Whether a peer's certificate, which is the first of `chain`, leads to one of `authorities`. This is for a chain that
 * OpenSSL has verified in a handshake, when the authorities have changed since, and so it follows only the signatures.
 */
export function leadsTo(chain: readonly X509Certificate[], authorities: readonly X509Certificate[]): boolean {
  const unused = new Set([...authorities, ...chain.slice(1)]);
  for (let current = chain[0]; current;) {
    const issued: X509Certificate = current;
    current = [...unused].find((issuer) => issued.checkIssued(issuer) && issued.verify(issuer.publicKey));
    if (!current) break;
    // OpenSSL takes only a root as the end of a chain.
    if (authorities.includes(current) && current.issuer === current.subject) return true;
    unused.delete(current);
  }
  return false;
}
