import { RCN } from '../../../translators/onem2m/primitive.js';
import type { Repair } from './repair.js';

/** With any query, even one that only says what the default is, Mobius 2 finds `la` only at times. */
export const defaultResultContent: Repair = (send) => (request) =>
  send(request.rcn === RCN.attributes ? { ...request, rcn: undefined } : request);
