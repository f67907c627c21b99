import { FAILURE } from '../../../base/status.js';
import { formatAddress, parseAddress, SHORTCUT } from '../../../translators/onem2m/address.js';
import type { Repair } from './repair.js';

/** ACME calls an address that ends with a CSE-ID, such as `/id-mn`, too short. It finds that CSEBase at `/id-mn/-`. */
export const bareCseId: Repair = (send) => async (request) => {
  const response = await send(request);
  if (response.rsc !== FAILURE.malformed.rsc) return response;
  const { prefix, segments } = parseAddress(request.to);
  if (prefix === 0 || segments.length !== prefix) return response;
  return send({ ...request, to: formatAddress({ prefix, segments: [...segments, SHORTCUT] }) });
};
